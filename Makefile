PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint boundscheck soak reproduce bench dashboards

demo: .venv/.demo
	@$(BIN)/driftwire demo

# Three processes keep two cores busy, since the tests on Kafka wait for much of their time.
test: .venv/.dev
	$(BIN)/driftwire compile
	$(BIN)/python -m pytest --numprocesses 3 --dist loadfile $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/deptry agents models

# The kernels that parse bytes run unchecked, so their tests run once more with every index checked.
boundscheck: .venv/.dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest -m boundscheck $(ARGS)

soak: .venv/.dev
	$(BIN)/driftwire compile
	$(BIN)/python -m pytest -m soak --numprocesses 2 --dist loadfile $(ARGS)

reproduce: .venv/.bench .cache/nannyml/.installed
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

# A peer whose pins clash with ours gets an environment of its own, from the dependency group of its name.
.cache/%/.installed: pyproject.toml | .venv/.dev
	$(PYTHON) -m venv .cache/$*
	$(BIN)/python -m pip --python .cache/$*/bin/python install --quiet --group $*
	@touch $@
