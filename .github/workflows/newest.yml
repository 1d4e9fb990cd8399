# raypso leans on private names of Ray and on numba's code generation, so a new release of either
# can break it while nothing here has changed.
name: Newest Ray and numba
on:
  schedule:
    - cron: "17 4 * * 1"
  workflow_dispatch:
permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make .venv/has-lint .venv/has-test .venv/has-test-more
      - name: Take release candidates too, whatever other packages would allow
        run: .venv/bin/pip install --upgrade --pre 'ray[tune]' numba
      - name: Allow the user namespaces that some tests need
        run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      - run: .ci/run
