# Every target sets up its own virtual environment, with the versions in constraints.txt.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
PLUGINS := $(wildcard plugins/*)

.PHONY: demo test lint bench

demo: $(READY)
	$(BIN)/seqdesign run examples/two-queue.toml

test: $(READY)
	$(BIN)/pytest -q -n 2

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy seqdesign $(wildcard plugins/*/*.py)
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[bench]"
	for script in contour noisy goals designs emulator; do $(BIN)/python benchmarks/$$script.py || exit; done

$(READY): pyproject.toml constraints.txt $(addsuffix /pyproject.toml,$(PLUGINS))
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]" \
		$(addprefix --editable ,$(PLUGINS))
	touch $@
