PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test check lint

demo: .venv/.installed
	$(BIN)/celltruth bench

test: .venv/.installed-test
	$(BIN)/pytest -n auto

check: .venv/.installed-test
	$(BIN)/pytest -n auto -m "not slow"

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[test]"
	touch $@
