PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install
DEMO := results/demo-$(shell date +%Y%m%d-%H%M%S)

.PHONY: demo test test-system verify test-mesa test-oldest lint docs wheel-check notebooks benchmarks

demo: $(VENV)/.installed
	$(BIN)/hivabm compare examples/partners.toml --engine mesa --runs 12 --seed 1 --out $(DEMO)

test: $(VENV)/.test
	$(BIN)/pytest -n auto --dist worksteal

test-system: $(VENV)/.test
	$(BIN)/pytest -n auto --dist worksteal -m system

# The long statistical checks, scripts and notebooks: after changing an engine or a theory.
verify: $(VENV)/.test
	$(BIN)/pytest -n auto --dist worksteal -m slow

# For a Python that gets another Mesa: make test-mesa PYTHON=python3.13 VENV=.venv313
test-mesa: $(VENV)/.test
	$(BIN)/pytest -n auto --dist worksteal -m "not slow or system" tests/abm/agents \
		tests/experiments/test_model_class.py tests/test_wrong_kinds.py tests/test_promises.py

# The oldest version of each library that pyproject.toml admits. It needs uv.
test-oldest:
	uv venv --python $(PYTHON) .venv-oldest
	uv pip install --python .venv-oldest --resolution lowest-direct -e .
	uv pip freeze --python .venv-oldest --exclude-editable > .venv-oldest/oldest.txt
	uv pip install --python .venv-oldest --constraint .venv-oldest/oldest.txt -e ".[test]"
	.venv-oldest/bin/pytest -n auto --dist worksteal -W ignore::DeprecationWarning

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

wheel-check: $(VENV)/.test
	.ci/check-wheel $(BIN)/python

# Run the notebooks again and keep their outputs.
notebooks: $(VENV)/.test
	$(BIN)/python -m tests.notebook_runner

benchmarks: $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(INSTALL) --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.docs $(VENV)/.benchmarks: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) --quiet --editable ".[$*]"
	touch $@ $(VENV)/.installed
