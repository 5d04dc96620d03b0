PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Python compiles the few modules that are used as it meets them, and must be free to keep them.
PIP := $(BIN)/python -m pip install --no-compile --disable-pip-version-check --constraint constraints.txt
unexport PYTHONDONTWRITEBYTECODE

# Tests with a bench or a socket leave the processors idle while they wait. Those that only
# compute run beside them, and at a low priority, so that they delay no daemon.
TESTS = $(shell find tests -name 'test_*.py')
WAITING = $(shell grep -lE 'async|socket|_bench|free_port|tests\.promises|tutorial\.md' $(TESTS))
COMPUTING = $(filter-out $(WAITING),$(TESTS))
PARALLEL = $(BIN)/pytest --dist loadgroup --no-loadscope-reorder --numprocesses

.PHONY: demo test lint bench

demo: $(VENV)/.run
	$(BIN)/gridcatch-bench demo

test: $(VENV)/.dev
	@nice -n 10 $(BIN)/pytest --dist loadfile --numprocesses 2 -m "not alone" --timeout 1800 \
		$(WAITING:%=--ignore=%) > $(VENV)/computing.log 2>&1 & \
	computing=$$!; trap 'kill $$computing; exit 130' INT; \
	$(PARALLEL) 3 -m "not alone" $(COMPUTING:%=--ignore=%); waiting=$$?; \
	wait $$computing; computing=$$?; cat $(VENV)/computing.log; exit $$((waiting | computing))
	$(PARALLEL) 2 -m alone

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gridcatch needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --quiet --editable '.[dev]'
	touch $@ $(VENV)/.run
