name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    strategy:
      matrix:
        python: ["3.11", "3.12", "3.13"]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Allow the user namespaces that some tests need
        run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      - run: .ci/run

  floors:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make test-floors

  nix:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - uses: cachix/install-nix-action@v31
      - run: nix flake check --no-write-lock-file

  image:
    needs: [test, floors]
    runs-on: ubuntu-latest
    permissions:
      contents: read
      packages: write
    steps:
      - uses: actions/checkout@v5
      - run: docker build --tag raypso .
      - name: Run a swarm on Ray and on MPI, read-only and as a stranger
        run: |
          run=(docker run --rm --read-only --tmpfs /tmp --shm-size 1g --user 4321 --network none)
          swarm=(run --function sphere --dimensions 5 --neighbors 5 --iterations 50 --seed 1)
          "${run[@]}" raypso "${swarm[@]}" --workers 2 > ray.txt
          "${run[@]}" --entrypoint mpiexec raypso -n 2 raypso "${swarm[@]}" > mpi.txt
          diff <(tail -n 1 ray.txt) <(tail -n 1 mpi.txt)
      - name: Push
        if: github.event_name == 'push' && vars.REGISTRY != ''
        env:
          REGISTRY: ${{ vars.REGISTRY }}
          TOKEN: ${{ secrets.REGISTRY_TOKEN || github.token }}
        run: |
          docker login "$REGISTRY" --username "$GITHUB_ACTOR" --password-stdin <<< "$TOKEN"
          for tag in latest "$GITHUB_SHA"; do
            docker tag raypso "$REGISTRY/${GITHUB_REPOSITORY,,}:$tag"
            docker push "$REGISTRY/${GITHUB_REPOSITORY,,}:$tag"
          done
