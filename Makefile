# Each target sets up what it needs in .venv. Pass PYTHON=/path/to/python to choose the interpreter.
VENV ?= .venv
SELECT ?= -m "not slow"
BIN := $(VENV)/bin

.PHONY: demo test lint notebooks benchmarks

demo: $(VENV)/.installed
	$(BIN)/diph demo

test: $(VENV)/.installed-test
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder $(SELECT)

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(VENV)/.installed-notebooks
	$(BIN)/python scripts/run_notebooks.py

benchmarks: $(VENV)/.installed-benchmarks
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	@python=$$(PYTHON="$(PYTHON)" sh scripts/find_python.sh) && echo "Using $$python" && "$$python" -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing diph_bayes and its dependencies, which takes a minute or two."
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@ $(VENV)/.installed
