PYTHON ?= python3
BIN := .venv/bin
# The tests start many processes, which would each compile the source again.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
CLUSTER_TESTS := tests/service/cluster tests/service/storage/jetstream

.PHONY: install bench demo test test-cluster test-pages test-bridge test-install lint pins

install: .venv/.runtime

demo: .venv/.runtime
	$(BIN)/faultwave demo $(ARGS)

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist worksteal --ignore tests/dashboard --ignore tests/test_docs.py \
		$(addprefix --ignore ,$(CLUSTER_TESTS)) $(ARGS)

# Several nodes and real NATS servers, which spend most of their time waiting for elections.
test-cluster: .venv/.dev
	$(BIN)/pytest -n 2 --dist worksteal $(CLUSTER_TESTS) $(ARGS)

# The dashboard in Chromium, and the manual's commands. It needs npm.
test-pages: .venv/.dev tests/peers/node_modules
	$(BIN)/pytest -n 2 --dist worksteal tests/dashboard tests/test_docs.py $(ARGS)

# The bridge against real peers. It needs mosquitto and npm.
test-bridge: .venv/.dev tests/peers/node_modules
	$(BIN)/pytest -n 2 --dist worksteal -m peers tests/faultwave_cli/bridge $(ARGS)

tests/peers/node_modules: tests/peers/package.json
	cd tests/peers && npm install --ignore-scripts --no-audit --no-fund
	@touch $@

# Installs the product in clean environments, one of them with the lowest versions that pyproject.toml allows.
# It needs the package index and a few minutes.
test-install: .venv/.dev
	$(BIN)/pytest -n 2 -m install tests/test_install.py

bench: .venv/.dev
	$(BIN)/python -m benchmarks $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs uv. Keeps the versions already pinned; ARGS=--upgrade moves them on.
pins:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file constraints.txt $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Faultwave needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[files]'
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch $@ .venv/.runtime
