PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint soak reproduce bench dashboards

demo: .venv/.demo
	@$(BIN)/driftwire demo

test: .venv/.dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

soak: .venv/.dev
	$(BIN)/python -m pytest -m soak $(ARGS)

reproduce: .venv/.bench
	$(BIN)/python -m benchmarks.reproduce $(ARGS)

bench: .venv/.bench .cache/quix/.installed
	$(BIN)/python -m benchmarks.speed $(ARGS)

dashboards: .venv/.dev
	$(BIN)/python -m deploy.generate

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Driftwire needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Driftwire into .venv"
	@$(INSTALL) --editable '.[demo]'
	@touch $@

# pip reads dependency groups from version 25.1.
.venv/.dev: .venv/.demo
	$(INSTALL) 'pip>=25.1'
	$(INSTALL) --editable '.[demo,registry]' --group dev
	@touch $@

.venv/.bench: .venv/.dev
	$(INSTALL) --group bench
	@touch $@

.cache/quix/.installed: pyproject.toml | .venv/.dev
	$(PYTHON) -m venv .cache/quix
	$(BIN)/python -m pip --python .cache/quix/bin/python install --quiet --group quix
	@touch $@
