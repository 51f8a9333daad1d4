PYTHON ?= python3
TABLE_2 = paper/lombardy-opens paper/regional paper/national paper/regional-testing

.PHONY: demo test test-long test-tables lint docs benchmark

demo: .venv-demo/ready
	.venv-demo/bin/epinet compare $(TABLE_2) --out results/demo

test: .venv/ready
	.venv/bin/pytest -n auto --dist worksteal -m "not long"

test-long: .venv/ready
	.venv/bin/pytest -n auto --dist worksteal -m long

test-tables: .venv/ready
	.venv/bin/pytest -n auto --dist worksteal tools/benchmarks/test_manual_tables.py

lint: .venv-tools/ready
	.venv-tools/bin/ruff check .
	.venv-tools/bin/ruff format --check .
	.venv-tools/bin/mypy
	.venv-tools/bin/lint-imports --no-cache
	.venv-tools/bin/python -m tools.import_circles

docs: .venv-tools/ready
	.venv-tools/bin/python -m tools.reference
	.venv-tools/bin/mkdocs build

benchmark: .venv/ready
	.venv/bin/pip install --quiet memilio-simulation epydemix
	.venv/bin/python -m tools.benchmarks.benchmark

.venv-demo/ready: EXTRAS = fast
.venv-tools/ready: EXTRAS = lint,docs
.venv/ready: EXTRAS = fast,cluster,test
.venv-demo/ready .venv-tools/ready .venv/ready: setup.cfg
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet $(PIP_OPTIONS) --editable ".[$(EXTRAS)]"
	touch $@
