# The checks of `make lint`, on the files of a commit. The tools are those that `make dev`
# put in .venv, so that pyproject.toml alone says which versions are used.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi, markdown]
        require_serial: true
      - id: cython-lint
        name: cython-lint
        # It looks for pycodestyle on PATH.
        entry: sh -c 'PATH="$PWD/.venv/bin:$PATH" cython-lint "$@"' --
        language: system
        files: \.(pyx|pxd|pxi)$
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^(sklearn_qbrp/.*\.pyi?|pyproject\.toml)$
        # A change in one module can break the types of another.
        pass_filenames: false
