PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Tests start Python many times. It compiles what they import once, and pip compiles nothing else.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint benchmark reference

demo: $(VENV)/.installed
	$(BIN)/spikeplast run quickstart

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n auto --dist loadfile

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict spikeplast models plugins

reference: $(VENV)/.installed
	$(BIN)/python docs/reference.py

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "spikeplast needs Python 3.11 or later; name one, as in: make PYTHON=python3.12"; exit 2; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[test,lint]'
	@touch $@ $(VENV)/.installed
