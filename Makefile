# `make run` and `make test` each set up all that they need, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -n auto --dist worksteal
# pip compiles on one core, and also what is never imported here: the libraries' tests, mypy's sources, and files
# that do not compile.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x '/tests/|/mypyc?/' linksim .venv/lib || true

.PHONY: run test test-long lint install

run: .venv/.installed
	$(BIN)/linksim run $(ARGS)

test: .venv/.installed-dev
	$(PYTEST) -m "not long" $(ARGS)

test-long: .venv/.installed-dev
	$(PYTEST) -m long $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/.installed

$(BIN)/pip:
	$(PYTHON) -c "import sys; sys.exit('linksim needs Python 3.11 or newer; try make PYTHON=python3.11' if sys.version_info < (3, 11) else 0)"
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	$(COMPILE)
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[dev]"
	$(COMPILE)
	touch $@ .venv/.installed
