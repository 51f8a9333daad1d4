PYTHON ?= python3
TABLE_2 = paper/lombardy-opens paper/regional paper/national paper/regional-testing

.PHONY: demo test lint benchmark

demo: .venv-demo/ready
	.venv-demo/bin/epinet compare $(TABLE_2) --out results/demo

test: .venv/ready
	.venv/bin/pytest -n auto --dist worksteal

lint: .venv-lint/ready
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy
	.venv-lint/bin/lint-imports --no-cache

benchmark: .venv/ready
	.venv/bin/pip install --quiet memilio-simulation epydemix
	.venv/bin/python tests/measurements/benchmark.py

.venv-demo/ready: EXTRAS = fast
.venv-lint/ready: EXTRAS = lint
.venv/ready: EXTRAS = fast,cluster,test
.venv-demo/ready .venv-lint/ready .venv/ready: setup.cfg
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet $(PIP_OPTIONS) --editable ".[$(EXTRAS)]"
	touch $@
