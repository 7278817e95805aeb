# Each target sets up what it needs in .venv, or in .venv-lowest. Pass PYTHON=/path/to/python to choose the interpreter.
VENV ?= .venv
SELECT ?= -m "not slow"
LOWEST ?= .venv-lowest
BIN := $(VENV)/bin

.PHONY: demo test lint docs notebooks benchmarks lowest

demo: $(VENV)/.installed
	$(BIN)/diph demo

test: $(VENV)/.installed-test
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder $(SELECT)

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Any warning, such as that of a broken link, fails the build. Sphinx warns only of what it reads, so it starts afresh.
docs: $(VENV)/.installed-docs
	rm -rf build/site docs/reference
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs . build/site
	@echo "Open build/site/index.html"

notebooks: $(VENV)/.installed-notebooks
	$(BIN)/python scripts/run_notebooks.py

benchmarks: $(VENV)/.installed-benchmarks
	$(BIN)/python -m benchmarks $(ONLY)

# The lowest version of every dependency, in an environment of its own. Two versions of Numba cannot share a cache.
lowest: | $(LOWEST)/bin/python
	$(LOWEST)/bin/python scripts/lowest_pins.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/pins.txt --editable ".[dask]"
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/numba PYTENSOR_FLAGS=base_compiledir=$(abspath $(LOWEST))/pytensor \
		$(LOWEST)/bin/python scripts/smoke_test.py

$(BIN)/python $(LOWEST)/bin/python:
	@python=$$(PYTHON="$(PYTHON)" sh scripts/find_python.sh) && echo "Using $$python" && "$$python" -m venv $(@:/bin/python=)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing diph_bayes and its dependencies, which takes a minute or two."
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@ $(VENV)/.installed
