# Every target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.13.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
FAST_TESTS := -m pytest -n 2 --dist loadfile -m 'not slow and not browser and not live'

# uv installs several times faster than pip. Without one on the path, pip fetches it. UV=false uses pip alone.
UV ?= $(or $(shell command -v uv),$(BIN)/uv)
OLDEST_PYTHON ?= 3.11
NEWEST_PYTHON ?= 3.13

# uv compiles no bytecode: each module is compiled when it is first imported, and Python must keep the result.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo lab check test test-oldest test-newest test-live lint docs benchmarks clean

demo: $(VENV)/.installed-core
	$(BIN)/tglc-nb demo --out demo-output

lab: $(VENV)/.installed-all
	$(BIN)/jupyter lab --ServerApp.root_dir=. $(LAB_OPTIONS) $(firstword $(sort $(wildcard notebooks/*.ipynb)))

check: lint
	$(ONE_THREAD) $(BIN)/python $(FAST_TESTS)

test: $(VENV)/.installed-dev
	$(ONE_THREAD) $(BIN)/pytest -n 2 --dist loadfile

test-oldest: $(VENV)/.uv
	$(UV) venv --quiet --clear --python $(OLDEST_PYTHON) .venv-oldest
	$(UV) pip compile --quiet --python .venv-oldest --resolution lowest-direct --no-deps --extra all \
		pyproject.toml --output-file .venv-oldest/bounds.txt
	$(UV) pip install --quiet --python .venv-oldest --constraint .venv-oldest/bounds.txt --editable '.[dev]'
	$(ONE_THREAD) .venv-oldest/bin/python $(FAST_TESTS)

test-newest: $(VENV)/.uv
	$(UV) venv --quiet --clear --python $(NEWEST_PYTHON) .venv-newest
	$(UV) pip install --quiet --python .venv-newest --editable '.[dev]'
	$(ONE_THREAD) .venv-newest/bin/python $(FAST_TESTS)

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
	rm -rf $(VENV) .venv-oldest .venv-newest demo-output site benchmarks/work

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("tglc_nb needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.uv: | $(BIN)/python
	@command -v $(UV) >/dev/null || $(BIN)/python -m pip install --quiet --only-binary :all: uv || true
	@touch $@

# uv does not read pip's settings, so it is told of a mirror that pip has been given.
$(VENV)/.installed-%: REQUIREMENT = '.$(if $(filter core,$*),,[$*])'
$(VENV)/.installed-%: MIRROR = $(or $(PIP_INDEX_URL),$(shell $(BIN)/python -m pip config get global.index-url 2>/dev/null))
$(VENV)/.installed-%: pyproject.toml | $(VENV)/.uv
	@echo "Installing into $(VENV). The first time, this takes a minute or so."
	@$(UV) pip install --quiet --python $(BIN)/python $(patsubst %,--index-url '%',$(MIRROR)) --editable $(REQUIREMENT) || { \
		echo "Using pip in place of uv, which takes a few minutes."; \
		$(BIN)/python -m pip install --quiet --editable $(REQUIREMENT); }
	@touch $@
