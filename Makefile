PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test vignettes examples docs clean

demo: $(VENV)/.core
	$(BIN)/sbstats simulate --seed 0 | $(BIN)/sbstats rank -

# One BLAS thread for each of the two test workers. Without cached bytecode, each process that a test
# starts would compile SciPy and pandas anew. mypy uses one core only, so it runs beside them.
# It runs under Python 3.11 alone: with the stubs of NumPy 2.6, which later ones get, it takes over
# ten minutes.
test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	{ $(BIN)/python -c 'import sys; sys.exit(sys.version_info < (3, 12))' || $(BIN)/mypy; } & \
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 2 --dist worksteal; \
	tested=$$?; wait $$! && exit $$tested

# These need Bitcoin OTC and Epinions: from the folder SBSTATS_DATA if that is set, or else downloaded.
vignettes: $(VENV)/.docs
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tools.render vignettes/*.py

examples: $(VENV)/.docs
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tools.examples README.md docs/guide/*.md docs/reference/*.md

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet -c docs -d build/doctrees . site

clean:
	rm -rf $(VENV) build dist site *.egg-info .mypy_cache .pytest_cache .ruff_cache .hypothesis

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.dev: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[all,dev,docs]"
	touch $@

$(VENV)/.docs: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[docs]"
	touch $@
