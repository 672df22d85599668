PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Tests start Python many times. It compiles what they import once, and the installer nothing else.
unexport PYTHONDONTWRITEBYTECODE

NEWEST_PYTHON ?= python3.13
PYTEST_ARGS ?= -n auto --dist loadfile

.PHONY: demo test test-slow test-versions test-oldest test-newest lint benchmark reference docs pictures

demo: $(VENV)/.installed
	$(BIN)/spikeplast run quickstart

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest $(PYTEST_ARGS)

test-slow: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n auto -m slow

test-versions: test-oldest test-newest

# Each lower bound is pinned on its own, so that one which cannot be installed is an error. Two numbas
# on one Python would overwrite each other's compiled code.
test-oldest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python build/oldest
	$(BIN)/uv pip compile --quiet --python build/oldest --resolution lowest-direct --no-deps \
		--extra cluster --extra nir --extra nwb --extra sklearn pyproject.toml > build/oldest/pins.txt
	$(BIN)/uv pip install --quiet --python build/oldest --constraint build/oldest/pins.txt \
		--editable '.[test]'
	NUMBA_CACHE_DIR=$(CURDIR)/build/oldest/cache build/oldest/bin/python -m pytest $(PYTEST_ARGS)

test-newest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --seed --no-python-downloads --python $(NEWEST_PYTHON) build/newest
	$(BIN)/uv pip install --quiet --python build/newest --upgrade --editable '.[test]'
	build/newest/bin/python -m pytest $(PYTEST_ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict spikeplast models plugins

reference: $(VENV)/.installed
	$(BIN)/python docs/reference.py

pictures: $(VENV)/.installed
	$(BIN)/python docs/pictures.py

docs: $(VENV)/.installed-docs
	$(BIN)/python docs/build_site.py

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "spikeplast needs Python 3.11 or later; name one, as in: make PYTHON=python3.12"; exit 2; }
	$(PYTHON) -m venv $(VENV)

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-docs: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[docs,sklearn]'
	@touch $@

# uv installs the many test dependencies several times as fast as pip.
$(VENV)/.installed-dev: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable '.[test,lint]'
	@touch $@ $(VENV)/.installed
