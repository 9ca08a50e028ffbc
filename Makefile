PYTHON ?= python3
BIN := .venv/bin
OLDEST := .tools/oldest
export PATH := $(CURDIR)/$(BIN):$(PATH)

# Compile first, so that neither time nor the notice of it ends up in a notebook.
WARM_UP := $(BIN)/python -c "from drift_nb import Drift; \
	from drift_nb.data.simulated_embarc import simulate_embarc; \
	[Drift(4, measurement=m).fit(simulate_embarc().trial()) for m in ('cjmle', 'marginal')]"
QUICK_TESTS := tests/data tests/effects tests/maximin tests/model/test_drift.py \
	tests/model/test_saving.py tests/cli/test_command_line.py

.PHONY: demo lab site serve test test-oldest lint export reproduce reproduce-long bench pins

demo: .venv/library
	$(BIN)/drift demo

lab: .venv/lab
	$(BIN)/jupyter lab --LabApp.default_url=/lab/tree/nbs/guide/tutorial.ipynb $(ARGS)

# Without KaTeX the formulas are set as MathML, which needs no network either.
site:
	@command -v quarto > /dev/null || $(MAKE) $(BIN)/quarto
	@! command -v npm > /dev/null || $(MAKE) --silent site/katex || echo "Going on without KaTeX."
	quarto render $(ARGS) $$(test -d site/katex || echo --metadata html-math-method:mathml)

serve:
	$(PYTHON) -m http.server --bind 127.0.0.1 --directory _site

# pytest runs the notebooks that need real data, or says why it cannot.
test: lint
	$(WARM_UP)
	$(BIN)/nbdev-test --skip-file-re "$$($(BIN)/python tests/project/test_real_data.py)"
	$(BIN)/pytest -q -n auto --dist worksteal

test-oldest: $(OLDEST)/ready
	NUMBA_CACHE_DIR=$(CURDIR)/$(OLDEST)/kernels $(OLDEST)/bin/pytest -q -p no:cacheprovider $(QUICK_TESTS)

lint: .venv/tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

export: .venv/tools
	$(BIN)/ruff format --quiet
	$(BIN)/nbdev-clean
	$(BIN)/nbdev-export

# A study uses every core, so studies run one at a time. The other notebooks run side by side.
reproduce: export
	$(WARM_UP)
	DRIFT_REPRODUCE=1 $(BIN)/nbdev-test nbs/studies --save --timing --n-workers 0
	$(BIN)/nbdev-test --save --skip-folder-re '^(\.|studies)'
	$(BIN)/nbdev-clean

reproduce-long: export
	$(WARM_UP)
	for study in $$(grep -l long=True nbs/studies/*.ipynb); do \
		DRIFT_REPRODUCE=long $(BIN)/nbdev-test $$study --save --timing || exit; done
	$(BIN)/nbdev-clean

bench: .venv/library
	$(BIN)/python benchmarks/run.py $(ARGS)

pins:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/pip install --quiet --editable '.[dev,lab]'
	{ head -n 1 constraints.txt; $(BIN)/pip freeze --exclude-editable; } > .venv/pins
	mv .venv/pins constraints.txt

.venv/library: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/tools: .venv/library
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

.venv/lab: .venv/tools
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[lab]'
	touch $@

$(BIN)/quarto:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet 'quarto-cli>=1.9'

site/katex:
	npm install --prefix .tools --silent --no-save katex@0.16.22
	mkdir $@
	cd .tools/node_modules/katex && cp -R LICENSE dist/katex.min.* dist/fonts "$(CURDIR)/$@"

# Each floor in pyproject.toml, such as numpy>=2.0, becomes the constraint numpy==2.0.*.
$(OLDEST)/ready: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n 's/^    "\(.*\)>=\(.*\)",$$/\1==\2.*/p' pyproject.toml > $(OLDEST)/floors.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/floors.txt --editable '.[test]'
	touch $@
