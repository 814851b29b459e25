name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  tox:
    name: ${{ matrix.env }} on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11", env: "lint,types,docs,package" }
          - { os: ubuntu-latest, python: "3.11", env: oldest }
          - { os: ubuntu-latest, python: "3.11", env: nocompiler }
          - { os: ubuntu-latest, python: "3.11", env: py311-test }
          - { os: ubuntu-latest, python: "3.12", env: py312-test }
          - { os: ubuntu-latest, python: "3.13", env: py313-test }
          - { os: macos-latest, python: "3.13", env: py313-test }
          - { os: windows-latest, python: "3.13", env: py313-test }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Install the programs that the tests compare with
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update
          sudo apt-get install -y --no-install-recommends \
            fitsverify libcfitsio-bin netpbm siril tk tksao xauth xvfb
      - run: python -m pip install tox
      - run: python -m tox -e "${{ matrix.env }}" --skip-missing-interpreters false

  wheels:
    name: Wheel for ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: python -m pip install "cibuildwheel>=4,<5"
      # pyproject.toml says what it builds, and how it tests that.
      - run: python -m cibuildwheel --output-dir wheelhouse
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.os }}
          path: wheelhouse/*.whl
