PYTHON ?= python3
VENV ?= .venv
BIN = $(abspath $(VENV))/bin

.PHONY: demo test test-floors test-systems docs soak lint bench bench-quality

demo: $(VENV)/has-plot
	$(BIN)/raypso run examples/reference.ini --neighbors 5 --seed 1 --workers 2 --db demo.db --record-every 50

test: $(VENV)/has-test
	$(BIN)/pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder

# The lowest version of each dependency that pyproject.toml allows.
test-floors:
	$(PYTHON) -m venv .venv-floors
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > .venv-floors/floors.txt
	.venv-floors/bin/pip install --quiet --constraint .venv-floors/floors.txt --editable . mpich pytest
	.venv-floors/bin/pytest -k 'not gloo and not 16' \
		$(patsubst %,tests/test_%.py,algorithm api cli collective constraints mpi neighbours ray store)

test-systems: $(VENV)/has-test $(VENV)/has-systems
	$(BIN)/pytest tests/systems
	$(BIN)/pytest -m slow

soak: $(VENV)/has-test
	PATH="$(BIN):$$PATH" $(BIN)/python tests/soak.py

lint: $(VENV)/has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/shellcheck .ci/run hpc/*
	$(BIN)/hadolint Dockerfile
	$(BIN)/actionlint -shellcheck $(BIN)/shellcheck

docs: $(VENV)/has-docs
	$(BIN)/mkdocs build

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.busy
	$(BIN)/python -m benchmarks.overhead
	$(BIN)/python -m benchmarks.planning
	$(BIN)/python -m benchmarks.gpu

# ARGS chooses what is run; ARGS=--help lists the choices.
bench-quality: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.quality $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# A stamp for each set of extras, so that each is installed once.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable '.[$*]'
	touch $@
