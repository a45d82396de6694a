PYTHON ?= python3
BIN = .venv/bin
PYTEST = $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-system lint bench bench-quick compose.yaml keywords docs

demo: .venv/base
	$(BIN)/abnet demo

test: .venv/test
	$(PYTEST) --ignore tests/system

test-system: .venv/test
	$(PYTEST) tests/system

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/bench
	$(BIN)/python -m benchmarks $(ONLY)

bench-quick: .venv/bench
	$(BIN)/python -m benchmarks --quick $(if $(AGAINST),--against $(AGAINST))

compose.yaml: .venv/base
	$(BIN)/python -m abnet_cli.deploy.demo_network > $@

docs: .venv/docs
	$(BIN)/mkdocs build --strict

keywords: .venv/base
	$(BIN)/python scripts/write_keywords.py

.venv/base: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/test .venv/bench .venv/docs: .venv/base
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[$(@F)]"
	touch $@
