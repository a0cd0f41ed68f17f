# Every target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.13.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo lab test test-live lint docs benchmarks clean

demo: $(VENV)/.installed-core
	$(BIN)/tglc-nb demo --out demo-output

lab: $(VENV)/.installed-all
	$(BIN)/jupyter lab --ServerApp.root_dir=. $(LAB_OPTIONS) $(firstword $(sort $(wildcard notebooks/*.ipynb)))

test: $(VENV)/.installed-dev
	$(ONE_THREAD) $(BIN)/pytest -n 2 --dist loadfile

test-live: $(VENV)/.installed-dev
	$(BIN)/pytest -m live tests/live

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: $(VENV)/.installed-docs
	$(ONE_THREAD) $(BIN)/python docs/build.py

benchmarks: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/speed.py

clean:
	rm -rf $(VENV) demo-output site benchmarks/work

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("tglc_nb needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed-core: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV). The first time, this takes a few minutes."
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV). The first time, this takes a few minutes."
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
