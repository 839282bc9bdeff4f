# Needs only make and Python 3.11 or later. `make PYTHON=python3.13` picks the Python that a new .venv is made from.
PYTHON ?= python3

# An active conda environment that was made from environment.yml is used as it is.
ifneq ($(and $(CONDA_PREFIX),$(wildcard $(CONDA_PREFIX)/lib/python3*/site-packages/lrfhss_core-*.dist-info)),)
PY := $(CONDA_PREFIX)/bin/python
else
PY := .venv/bin/python
# Each target installs only what it needs: the notebooks' packages, and one of pyproject.toml's extras.
READY := .venv/ready
DEV := .venv/ready-dev
LAB := .venv/ready-lab
SITE := .venv/ready-site
endif

.PHONY: all paper refresh check lint test test-ui test-long test-oldest bench site lab

all: $(READY)  # every notebook, figure and table, into output/
	$(PY) -m lrfhss_core output

paper: $(READY)  # only the paper's, which are notebooks 01 to 05
	$(PY) -m lrfhss_core output --only 01 02 03 04 05

refresh: $(READY)  # every notebook, into the tracked notebooks/ and figures/
	rm -rf build/refresh
	$(PY) -m lrfhss_core build/refresh
	mv build/refresh/*.ipynb notebooks/
	rm -rf figures
	mv build/refresh figures

lint: $(DEV)
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

check: $(DEV)  # that each stage equals its compiled twin, and then lint, types and the quick tests
	$(PY) -m pytest --quiet --exitfirst tests/simulator/test_twins.py
	$(MAKE) lint
	$(PY) -m pytest --numprocesses 2 --dist worksteal -m "not slow"

CHECKED := NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR="$(abspath build/checked)"
NBVAL := -m pytest --nbval --nbval-current-env
LONG_NOTEBOOK := notebooks/09_family_design.ipynb

test: lint  # and the tests, and the notebooks against their stored outputs, with every index in compiled code checked
	$(CHECKED) $(PY) -m pytest --numprocesses 2 --dist worksteal
	$(CHECKED) $(PY) $(NBVAL) --numprocesses 2 --dist loadscope notebooks --ignore $(LONG_NOTEBOOK)

test-ui: $(DEV) site  # needs chromium and chromedriver on PATH
	$(PY) -m pytest -rP --show-capture=stdout tests/ui/test_*.py

test-long: $(DEV)  # the wheel, each papermill command that the docs suggest, and the notebook that searches for families
	$(PY) -m pytest tests/commands/test_*.py
	$(PY) $(NBVAL) $(LONG_NOTEBOOK)

test-oldest:  # the quick tests with the lowest versions that pyproject.toml allows, which need Python 3.11 or 3.12
	$(PYTHON) -m venv --clear build/oldest
	sed -n '/^dependencies/,/^]/s/.*"\(.*\)>=\(.*\)".*/\1==\2/p' pyproject.toml > build/oldest/versions.txt
	build/oldest/bin/python -m pip install --quiet --constraint build/oldest/versions.txt --editable '.[dev]'
	build/oldest/bin/python -m pytest --numprocesses 2 --dist worksteal -m "not slow"

bench: $(DEV)
	for script in tests/benchmarks/bench*.py; do echo; echo $$script; $(PY) $$script || exit 1; done

site: $(SITE)  # the docs, and the notebooks with their stored outputs, into build/site/; a broken link fails it
	rm -rf build/site
	$(PY) -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site

lab: $(LAB)
	JUPYTER_CONFIG_PATH="$(abspath .jupyter)" PATH="$(abspath $(dir $(PY))):$$PATH" $(PY) -m jupyterlab --LabApp.default_url=/lab/tree/notebooks $(if $(filter 0,$(shell id -u)),--allow-root)

.venv/ready: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=...")'
	test -x $(PY) || $(PYTHON) -m venv .venv
	$(PY) -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/ready-%: .venv/ready
	$(PY) -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@
