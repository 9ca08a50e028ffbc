PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

# These notebooks need the public data sets. pytest runs them, or says why it cannot.
NEED_DATA := ^(examples|bouldering|caffeine|geometry)\.
# Compile first, so that neither time nor the notice of it ends up in a notebook.
WARM_UP := $(BIN)/python -c "from drift_nb import Drift; \
	from drift_nb.data.simulated_embarc import simulate_embarc; \
	[Drift(4, measurement=m).fit(simulate_embarc().trial()) for m in ('cjmle', 'marginal')]"

.PHONY: demo test lint export site reproduce bench pins

demo: .venv/library
	$(BIN)/drift demo

test: lint
	$(WARM_UP)
	$(BIN)/nbdev-test --skip-file-re '$(NEED_DATA)'
	$(BIN)/pytest -q -n auto --dist worksteal

lint: .venv/tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

export: .venv/tools
	$(BIN)/ruff format --quiet
	$(BIN)/nbdev-clean
	$(BIN)/nbdev-export

site: .venv/tools
	$(BIN)/smalldocs render --strict --quiet

# A study uses every core, so studies run one at a time. The other notebooks run side by side.
reproduce: export
	$(WARM_UP)
	DRIFT_REPRODUCE=1 $(BIN)/nbdev-test nbs/studies --save --timing --n-workers 0
	$(BIN)/nbdev-test --save --skip-folder-re '^(\.|studies)'
	$(BIN)/nbdev-clean

bench: .venv/library
	$(BIN)/python benchmarks/run.py $(ARGS)

pins:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	{ head -n 1 constraints.txt; $(BIN)/pip freeze --exclude-editable; } > .venv/pins
	mv .venv/pins constraints.txt

.venv/library: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/tools: .venv/library
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
