# This workflow passes actionlint, but has never run. CONTRIBUTING.md lists what has.
name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  schedule:
    # Weekly, since a new release of a dependency can break an unchanged commit.
    - cron: "23 4 * * 1"
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.event_name }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  checkout:
    name: Lint, tests and manual, in an editable install
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: sudo apt-get update && sudo apt-get install -y libimage-exiftool-perl
      - run: .ci/run
      - run: make doc

  test:
    name: ${{ matrix.os }}, ${{ matrix.dependencies }} dependencies
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        dependencies: [oldest, newest]
        include:
          - dependencies: oldest
            python: "3.11"
            install: . -r platforms/oldest.txt pytest-xdist
            tests: --ignore tests/extras
          - dependencies: newest
            python: "3.13"
            install: '".[test]"'
            tests: tests
          # MSVC lacks the vector extensions, but Visual Studio comes with clang-cl.
          - os: windows-latest
            compiler: clang-cl
            settings: --config-settings=setup-args=--vsenv
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install ${{ matrix.install }} ${{ matrix.settings }}
        env:
          CC: ${{ matrix.compiler || 'cc' }}
      - run: pytest -n auto ${{ matrix.tests }}

  sdist:
    name: Source distribution
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v5
      # It also builds a wheel from the sdist, which shows that the sdist is whole.
      - run: make dist
      - uses: actions/upload-artifact@v5
        with:
          name: sdist
          path: dist/*.tar.gz

  wheels:
    name: Wheels for ${{ matrix.os }}
    if: github.event_name != 'pull_request'
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, windows-latest]
    steps:
      - uses: actions/checkout@v5
      # pyproject.toml says which wheels are built, and how each is tested.
      - uses: pypa/cibuildwheel@v3.2.1
      - uses: actions/upload-artifact@v5
        with:
          name: wheels-${{ matrix.os }}
          path: wheelhouse/*.whl
