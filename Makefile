# All that is needed is Python 3.11+ and GCC or Clang. The targets share one virtual
# environment, .venv, and one build, build/native, which recompiles only what changed.

PYTHON ?= python3
export PATH := $(CURDIR)/.venv/bin:$(PATH)
PIP := .venv/bin/python -m pip
PYTEST := .venv/bin/pytest
SOURCES := meson.build pyproject.toml \
	$(shell find sklearn_qbrp -type f -not -name '*.pyc' -not -name '*.so')

.PHONY: demo test lint doc dist weights clean
.PHONY: sanitize test-oldest test-clang test-arm test-windows
.SECONDARY:

demo: .venv/installed
	.venv/bin/qbrp demo

test: .venv/with-test
	$(PYTEST) -n auto --maxprocesses 4

lint: .venv/with-test .venv/with-lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/cython-lint sklearn_qbrp/_kernels/*.pyx sklearn_qbrp/_kernels/*.px[di]
	.venv/bin/mypy

doc: .venv/with-doc
	rm -rf doc/_build doc/gallery doc/generated
	.venv/bin/sphinx-build -W --keep-going -b html doc doc/_build/html

# The sdist holds what is committed; the wheel is built from it.
dist: .venv/tools
	.venv/bin/python -m build

# Refits the noise estimator; fitting/README.md has the details.
weights: .venv/with-fit
	@test -d "$(TRAINING)" || { echo "Say: make weights TRAINING=folder"; exit 2; }
	.venv/bin/python fitting/fit.py "$(TRAINING)"

clean:
	rm -rf .venv .venv-* build dist doc/_build doc/gallery doc/generated

# The environment and the builds

.venv/tools:
	@echo "==> Setting up .venv, with the tools that build the package"
	$(PYTHON) -m venv .venv
	$(PIP) install build ninja 'meson>=1.10' meson-python cython
	@touch $@

build/%/wheel: $(SOURCES) .venv/tools
	@echo "==> Building in $(@D). The first time, the kernels take a minute or two"
	@rm -rf $(@D)/dist
	$(SETTINGS) .venv/bin/python -m build --wheel --no-isolation --skip-dependency-check \
		--outdir $(@D)/dist -Cbuild-dir=$(@D)/meson $(addprefix -Csetup-args=,$(OPTIONS))
	@touch $@

.venv/installed: build/native/wheel
	@echo "==> Installing the package"
	$(PIP) uninstall -qqy sklearn-qbrp
	$(PIP) install build/native/dist/*.whl
	@touch $@

.venv/with-%: pyproject.toml | .venv/installed
	@echo "==> Installing the $* extra"
	$(PIP) install "$$(echo build/native/dist/*.whl)[$*]"
	@touch $@

# Any other build is unpacked beside its wheel, and goes first on Python's path.
build/%/unpacked: build/%/wheel
	rm -rf $(@D)/package
	.venv/bin/python -m zipfile -e $(@D)/dist/*.whl $(@D)/package
	@touch $@

# Other compilers, dependencies and platforms

build/sanitize/wheel: OPTIONS = -Doptimization=2 -Db_sanitize=address,undefined -Db_lundef=false
# Python itself is not instrumented, so the sanitizer's runtime is preloaded (GCC).
sanitize: build/sanitize/unpacked .venv/with-test
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 \
	PYTHONPATH="$(CURDIR)/build/sanitize/package" $(PYTEST) --capture=sys -k "not blind_search"

# The oldest versions that pyproject.toml allows, on Python 3.11 or 3.12.
test-oldest: build/native/unpacked .venv-oldest/ready
	PYTHONPATH="$(CURDIR)/build/native/package" .venv-oldest/bin/pytest --ignore tests/extras

.venv-oldest/ready: platforms/oldest.txt
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install -r $<
	@touch $@

build/clang/wheel: SETTINGS = CC=clang
build/clang/wheel: build/clang/ready
test-clang: build/clang/unpacked .venv/with-test
	PYTHONPATH="$(CURDIR)/build/clang/package" $(PYTEST)

CROSS = --cross-file=$(CURDIR)/$(@D)/cross.ini -Dpython.build_config=$(CURDIR)/$(@D)/python.json
build/arm/wheel build/windows/wheel: OPTIONS = $(CROSS)
build/arm/wheel: build/arm/ready
build/windows/wheel: build/windows/ready
# QEMU is some 25 times slower, so it runs only the tests that are closest to the kernels.
test-arm: TESTS = $(addprefix tests/test_,kernels.py filters.py layouts.py linalg.py promises.py)
test-windows: TESTS = --ignore tests/extras -k "not blind_search"
test-arm test-windows: test-%: build/%/unpacked
	build/$*/python -m pytest $(TESTS)

build/%/ready: platforms/%.sh platforms/common.sh | .venv/tools
	mkdir -p $(@D)
	cd $(@D) && bash "$(CURDIR)/$<"
	@touch $@
