# Every target sets up its own virtual environment, with the versions in constraints.txt.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# A test that hangs fails after ten minutes, and the others go on.
PYTEST := pytest -q -n 2 --timeout 600
PLUGINS := $(wildcard plugins/*)
BENCHMARKS := averages composite contour noisy decisions uncertainty outcomes mixed goals curves designs emulator large parallel hand_off lockstep scaling speed trust unseen

.PHONY: demo test slow-test lint shipping oldest reproduce bench quick-bench api

demo: $(VENV)/.core
	$(BIN)/seqdesign run examples/two-queue.toml

test: $(VENV)/.dev
	$(BIN)/$(PYTEST) --dist worksteal -m "not slow"

slow-test: $(VENV)/.dev
	$(BIN)/$(PYTEST) --dist worksteal -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy seqdesign $(wildcard plugins/*/seqdesign_*.py plugins/*/seqdesign_*/*.py)
	$(BIN)/lint-imports
	$(BIN)/python .ci/private_imports.py

shipping: $(VENV)/.dev
	$(BIN)/$(PYTEST) --dist loadfile tests/shipping

# The parts that lean most on other libraries, with each at the oldest version that we admit.
oldest:
	$(PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/python -m pip install --quiet pytest pytest-timeout pytest-xdist hypothesis \
		--editable . $$($(PYTHON) .ci/oldest.py $(OLDEST))
	$(VENV)-oldest/bin/$(PYTEST) -W ignore::DeprecationWarning tests/cli tests/tables \
		tests/inputs tests/space tests/report tests/study/test_study.py tests/models/test_in_botorch.py

reproduce: $(VENV)/.dev
	$(BIN)/python benchmarks/reproduce.py

bench: $(VENV)/.dev
	$(INSTALL) --editable ".[bench]"
	$(INSTALL) --no-deps otbenchmark==0.2.1 simoptlib==1.2.4 mrg32k3a boltons greenlet
	$(BIN)/python benchmarks/page.py

quick-bench: $(VENV)/.dev
	for script in $(BENCHMARKS); do $(BIN)/python benchmarks/$$script.py --quick || exit; done
	$(BIN)/python benchmarks/reproduce.py --quick ranjan chuang-hung chen-zhou chen-zhou-simulations

api: $(VENV)/.core
	$(BIN)/python docs/api.py > docs/api.md

$(VENV)/.core: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

# The plugins come last, or pip might look for the seqdesign that they need on an index.
$(VENV)/.dev: $(VENV)/.core $(addsuffix /pyproject.toml,$(PLUGINS))
	$(INSTALL) --editable ".[dev]"
	$(INSTALL) $(addprefix --editable ,$(PLUGINS))
	touch $@
