# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile

.PHONY: bench test test-all docs examples

bench: .venv/core-installed
	$(BIN)/perish bench

test: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

docs: .venv/docs-installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir .cache/doctrees docs site

examples: .venv/examples-installed
	OMP_NUM_THREADS=1 $(BIN)/python examples/sb3_normaliser.py
	OMP_NUM_THREADS=1 $(BIN)/python examples/torchrl_ppo.py
	OMP_NUM_THREADS=1 $(BIN)/python examples/minari_offline.py
	OMP_NUM_THREADS=1 $(BIN)/python examples/ppo_jax.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core-installed: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/dev-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[train,data,cluster,jax,dev]'
	touch $@

.venv/docs-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[train,data,jax,docs]'
	touch $@

.venv/examples-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[train,jax,examples]'
	touch $@
