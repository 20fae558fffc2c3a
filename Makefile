PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test validate lint docs gallery notebooks oldest

demo: $(VENV)/.installed
	$(BIN)/bifijax run gauge
	$(BIN)/bifijax run mixed-regime

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile --durations 10

validate: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile --durations 10 -m long

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir site/.doctrees docs site

gallery: $(VENV)/.installed
	cd docs/figures && for f in ../../examples/*.py; do "$(abspath $(BIN))/python" $$f || exit 1; done

notebooks: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace notebooks/*.ipynb

# The lowest version of every dependency, installed together. TESTS narrows the run.
# An old Matplotlib calls pyparsing by names that it has since deprecated.
OLDEST := .venv-oldest
FLOORS := import tomllib; p = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
	e = p["optional-dependencies"]; \
	print(*(d.replace(">=", "==") for d in p["dependencies"] + e["dask"] + e["export"] + e["paraview"] + e["tables"]))

oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	set -f; $(OLDEST)/bin/pip install --quiet --editable ".[test]" $$($(PYTHON) -c '$(FLOORS)')
	$(OLDEST)/bin/pytest -n 2 --dist loadfile -W ignore::pyparsing.PyparsingDeprecationWarning $(TESTS)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed
