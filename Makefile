PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint requirements.txt
PYTEST := $(BIN)/pytest --numprocesses logical
COMMA := ,

.PHONY: reproduce install develop test quick lint lab benchmark notebooks pins
.NOTPARALLEL:

# The parameter `scheduler` needs Dask.
reproduce: .venv/has-study $(if $(findstring scheduler,$(ARGS)),.venv/has-dask)  ## every table and figure, into results/
	$(BIN)/intermodal reproduce $(ARGS)

install: .venv/has-places  ## the planner, with its solvers compiled
	$(BIN)/python -m intermodal.warm_up

develop: .venv/has-places+dask+peers+dev  ## all that the tests and the linters need

# The solvers are compiled first, or each worker would compile them for itself.
test: develop  ## unit tests, doctests, and the notebooks' outputs
	$(BIN)/python -m intermodal.warm_up
	$(PYTEST) $(ARGS)

quick: develop  ## the tests that are not marked slow, and no notebooks
	$(PYTEST) -m "not slow" tests intermodal README.md docs $(ARGS)

lint: develop
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

lab: .venv/has-places+lab
	$(BIN)/jupyter lab notebooks/00_explore.ipynb

benchmark: .venv/has-peers  ## notebooks 05 and 09 in full, into results/
	$(BIN)/intermodal reproduce 05 09 -p full true $(ARGS)

notebooks: develop  ## store new outputs in the notebooks, after a change that is meant to alter them
	PATH="$(abspath $(BIN)):$$PATH" jupyter nbconvert --to notebook --execute --inplace \
		--ExecutePreprocessor.record_timing=False notebooks/*.ipynb

pins: .venv/created  ## requirements.txt, after a change to pyproject.toml; ARGS=--upgrade renews all
	$(PIP) uv
	$(BIN)/uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.14 \
		--no-annotate --custom-compile-command "make pins" --output-file requirements.txt $(ARGS)
	PATH="$(abspath $(BIN)):$$PATH" .ci/wheels

# Each target adds only what it needs to the one environment: has-a+b is for the extras a and b.
.venv/has-%: requirements.txt pyproject.toml | .venv/created
	$(PIP) --editable '.$(if $(filter study,$*),,[$(subst +,$(COMMA),$*)])'
	touch .venv/has-study $@

.venv/created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 14) and "Python 3.14 or later is required: try make PYTHON=python3.14")'
	$(PYTHON) -m venv .venv
	touch $@
