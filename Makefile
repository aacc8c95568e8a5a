PYTHON ?= python3
BIN := .venv/bin
ARGS ?= model=case3 "bound=[pcrb,best]"
SCALE ?= default

# The install compiles only the modules that a run imports, which takes seconds where all would take
# half a minute. Python must be free to keep them, or every process compiles them again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run figures bench install test test-slow test-slurm lint wheel

run: install
	$(BIN)/gpbounds run $(ARGS)

figures: install
	$(BIN)/gpbounds figures scale=$(SCALE) $(KEYS)

bench: install
	$(BIN)/python scripts/bench/peers.py $(KEYS)

install: .venv/installed

test: install lint
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow and not slurm"

test-slow: install
	$(BIN)/pytest -n 2 -m slow

test-slurm: install
	$(BIN)/pytest -m slurm

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

wheel: install
	$(BIN)/python -m build --wheel

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	$(BIN)/python -c "import gpbounds.cli.job, gpbounds.cli.site, gpbounds.results.pictures, scipy.stats"
	touch $@
