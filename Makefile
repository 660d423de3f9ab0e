# Each target makes its own virtual environment, and rebuilds the package in it
# when a source has changed. All that is needed is Python 3.11+ and GCC or Clang.

PYTHON ?= python3
SOURCES := meson.build pyproject.toml \
	$(shell find sklearn_qbrp -type f -not -name '*.pyc' -not -name '*.so')

.PHONY: demo test lint doc dist sanitize test-oldest weights clean
.PRECIOUS: .venv-%/bin/python .venv-%/installed

demo: .venv-demo/installed
	.venv-demo/bin/qbrp demo

test: .venv-test/installed
	.venv-test/bin/pytest

lint: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	PATH="$(CURDIR)/.venv-test/bin:$$PATH" cython-lint sklearn_qbrp/_kernels/*.pyx sklearn_qbrp/_kernels/*.px[di]
	.venv-test/bin/mypy

doc: .venv-doc/installed
	rm -rf doc/_build doc/gallery doc/generated
	.venv-doc/bin/sphinx-build -W --keep-going -b html doc doc/_build/html

# The sdist holds what is committed; the wheel is built from it.
dist: .venv-dist/bin/python
	.venv-dist/bin/python -m pip install -q build
	.venv-dist/bin/python -m build

# Python itself is not instrumented, so the sanitizer's runtime is preloaded (GCC).
# The blind searches reach no other code, and would take a quarter of an hour.
sanitize: .venv-sanitize/installed
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 \
	.venv-sanitize/bin/pytest --capture=sys -k "not blind_search"

# The oldest versions that pyproject.toml allows, on Python 3.11 or 3.12.
test-oldest: .venv-oldest/installed
	.venv-oldest/bin/pytest --ignore tests/extras

# Refits the noise estimator; fitting/README.md has the details.
weights: .venv-fit/installed
	@test -d "$(PHOTOGRAPHS)" || { echo "Say: make weights PHOTOGRAPHS=folder"; exit 2; }
	.venv-fit/bin/python fitting/fit.py "$(PHOTOGRAPHS)"

.venv-fit/installed: INSTALL = '.[fit]'
.venv-demo/installed: INSTALL = .
.venv-test/installed: INSTALL = '.[test,lint]'
.venv-doc/installed: INSTALL = '.[doc]'
.venv-sanitize/installed: INSTALL = '.[test]' -Csetup-args=-Doptimization=2 \
	-Csetup-args=-Db_sanitize=address,undefined -Csetup-args=-Db_lundef=false
.venv-oldest/installed: INSTALL = . pytest 'pandas<3' numpy==1.26.0 scipy==1.13.0 \
	scikit-learn==1.6.0 pillow==11.0.0 joblib==1.3.0 tqdm==4.66.0

.venv-%/bin/python:
	$(PYTHON) -m venv .venv-$*

.venv-%/installed: $(SOURCES) | .venv-%/bin/python
	.venv-$*/bin/python -m pip install -q $(INSTALL)
	touch $@

clean:
	rm -rf .venv-* dist doc/_build doc/gallery doc/generated
