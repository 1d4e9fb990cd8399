PYTHON ?= python3
VENV ?= .venv
BIN = $(abspath $(VENV))/bin

.PHONY: demo test test-systems soak lint bench bench-quality

demo: $(VENV)/has-base
	$(BIN)/raypso run examples/reference.ini --neighbors 5 --seed 1 --workers 2 --db demo.db --record-every 50

test: $(VENV)/has-test
	$(BIN)/pytest --numprocesses 2 --dist loadfile

test-systems: $(VENV)/has-test
	$(BIN)/pytest tests/systems

soak: $(VENV)/has-test
	PATH="$(BIN):$$PATH" $(BIN)/python tests/soak.py

lint: $(VENV)/has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.asynchronous

bench-quality: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.quality

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# A stamp for each set of extras, so that each is installed once.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter base,$*),,[$*])'
	touch $@
