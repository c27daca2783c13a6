PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint audit bench paper

demo: $(VENV)/has-base
	@$(BIN)/python examples/feedback.py

test: $(VENV)/has-test
	$(BIN)/python -m compileall -q lmidsl solvers audit
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

audit: $(VENV)/has-base
	$(BIN)/python -m audit
	$(BIN)/python -m audit.generated

bench: $(VENV)/has-bench
	$(BIN)/python benchmarks/run.py
	$(BIN)/python benchmarks/tightness.py
	$(BIN)/python benchmarks/real_size.py
	$(BIN)/python benchmarks/robust.py
	$(BIN)/python benchmarks/failure.py
	$(BIN)/python benchmarks/searches.py
	$(BIN)/python benchmarks/peak.py

paper: $(VENV)/has-bench
	$(BIN)/python benchmarks/paper.py build/paper

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lmidsl needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-base: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/has-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
