# All that is needed is Python 3.11+ and GCC or Clang. The everyday targets share one
# virtual environment, .venv, with an editable install that is built in build/editable.

PYTHON ?= python3
export PATH := $(CURDIR)/.venv/bin:$(PATH)
PIP := .venv/bin/python -m pip
BUILD_FILES := pyproject.toml meson.build sklearn_qbrp/_kernels/meson.build
SOURCES := $(BUILD_FILES) $(shell find sklearn_qbrp -type f -not -name '*.pyc')

.PHONY: demo dev test test-all lint doc dist weights clean refresh
.PHONY: sanitize test-oldest test-clang test-arm test-windows
.SECONDARY:
.NOTPARALLEL:

demo: refresh
	.venv/bin/qbrp demo

dev: .venv/with-dev refresh
	@echo "==> Ready. Run .venv/bin/pytest, or 'source .venv/bin/activate' and pytest"

# BLAS's idle threads would spin on the cores that the other tests need.
test: TESTS = -m "not slow"
test test-all: .venv/with-test refresh
	OPENBLAS_NUM_THREADS=1 .venv/bin/pytest -n auto --maxprocesses 4 $(TESTS)

lint: .venv/with-test .venv/with-lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/cython-lint sklearn_qbrp/_kernels/*.pyx sklearn_qbrp/_kernels/*.px[di]
	.venv/bin/mypy

doc: .venv/with-doc refresh
	rm -rf doc/_build doc/gallery doc/generated
	.venv/bin/sphinx-build -W --keep-going -b html doc doc/_build/html

# The sdist holds what is committed; the wheel is built from it.
dist: .venv/tools
	.venv/bin/python -m build

# Refits the noise estimator; fitting/README.md has the details.
weights: .venv/with-fit refresh
	@test -d "$(TRAINING)" || { echo "Say: make weights TRAINING=folder"; exit 2; }
	.venv/bin/python fitting/fit.py "$(TRAINING)"

clean:
	rm -rf .venv build dist doc/_build doc/gallery doc/generated

# The environment

.venv/tools:
	@echo "==> Setting up .venv, with the tools that build the package"
	$(PYTHON) -m venv .venv
	$(PIP) install build 'cython>=3.3' 'meson>=1.10' meson-python ninja 'pip>=23.1'
	@touch $@

# Without isolation, since the tools must stay: an import rebuilds the kernels that changed.
INSTALL = $(PIP) install --no-build-isolation --no-compile -Cbuild-dir=build/editable -Ceditable-verbose=true

.venv/editable: $(BUILD_FILES) .venv/tools
	@echo "==> Installing the package. The first time, the kernels take about a minute"
	$(INSTALL) --editable .
	@touch $@

.venv/with-%: pyproject.toml | .venv/editable
	@echo "==> Installing the $* extra"
	$(INSTALL) --editable ".[$*]"
	@touch $@

# An editable install reads Python's bytecode but never writes it, so without this each
# process would compile the package anew.
refresh: .venv/editable
	@test -d build/editable || $(INSTALL) --editable .
	@.venv/bin/python -m compileall -q sklearn_qbrp

# Other compilers, dependencies and platforms. Each has a folder in build/, and a wheel.

build/%/wheel: $(SOURCES) .venv/tools
	@echo "==> Building in $(@D)"
	@rm -rf $(@D)/dist
	$(SETTINGS) .venv/bin/python -m build --wheel --no-isolation --skip-dependency-check \
		--outdir $(@D)/dist -Cbuild-dir=$(@D)/meson $(addprefix -Csetup-args=,$(OPTIONS))
	@touch $@

# A wheel for this machine gets its own environment, since in .venv the editable install
# comes before anything on Python's path.
EXTRAS = [test]
build/%/installed: build/%/wheel
	.venv/bin/python -m venv $(@D)/venv
	$(@D)/venv/bin/python -m pip uninstall -qqy sklearn-qbrp
	$(@D)/venv/bin/python -m pip install "$$(echo $(@D)/dist/*.whl)$(EXTRAS)" $(REQUIREMENTS)
	@touch $@

# A wheel for another machine is unpacked, for the Python that is emulated.
build/%/unpacked: build/%/wheel
	rm -rf $(@D)/package
	.venv/bin/python -m zipfile -e $(@D)/dist/*.whl $(@D)/package
	@touch $@

build/sanitize/wheel: OPTIONS = -Doptimization=2 -Db_sanitize=address,undefined -Db_lundef=false
# Python itself is not instrumented, so the sanitizer's runtime is preloaded (GCC).
sanitize: build/sanitize/installed
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 \
	$(<D)/venv/bin/pytest --capture=sys -m "not slow" $(TESTS)

# The oldest versions that pyproject.toml allows, on Python 3.11 or 3.12.
build/oldest/installed: REQUIREMENTS = -r platforms/oldest.txt
build/oldest/installed: EXTRAS =
build/oldest/installed: platforms/oldest.txt
test-oldest: TESTS = --ignore tests/extras
build/clang/wheel: SETTINGS = CC=clang
build/clang/wheel: build/clang/ready
test-oldest test-clang: test-%: build/%/installed
	$(<D)/venv/bin/pytest $(TESTS)

CROSS = --cross-file=$(CURDIR)/$(@D)/cross.ini -Dpython.build_config=$(CURDIR)/$(@D)/python.json
build/arm/wheel build/windows/wheel: OPTIONS = $(CROSS)
build/arm/wheel: build/arm/ready
build/windows/wheel: build/windows/ready
# QEMU is some 25 times slower, so it runs only the tests that are closest to the kernels.
test-arm: TESTS = $(addprefix tests/test_,kernels.py filters.py layouts.py linalg.py promises.py)
test-windows: TESTS = --ignore tests/extras -m "not slow"
test-arm test-windows: test-%: build/%/unpacked
	build/$*/python -m pytest $(TESTS)

build/%/ready: platforms/%.sh platforms/common.sh | .venv/tools
	mkdir -p $(@D)
	cd $(@D) && bash "$(CURDIR)/$<"
	@touch $@
