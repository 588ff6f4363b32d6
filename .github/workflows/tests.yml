name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  quick:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Run the README's test command
        shell: bash
        run: |
          command=$(grep -m 1 -- '-m pytest -n 2$' README.md)
          if [ "$RUNNER_OS" = Windows ]; then
            command=${command//python3/python}
            command=${command//.venv\/bin/.venv\/Scripts}
          fi
          bash -euc "$command"
