# Needs only make and Python 3.11 or later. `make PYTHON=python3.13` picks the Python that a new .venv is made from.
PYTHON ?= python3

# An active conda environment that was made from environment.yml is used as it is.
ifneq ($(and $(CONDA_PREFIX),$(wildcard $(CONDA_PREFIX)/lib/python3*/site-packages/lrfhss_core-*.dist-info)),)
PY := $(CONDA_PREFIX)/bin/python
else
PY := .venv/bin/python
READY := .venv/ready
endif

.PHONY: all refresh test test-ui bench lab

all: $(READY)  # every notebook, figure and table, into output/
	$(PY) -m lrfhss_core output

refresh: $(READY)  # the same, into the tracked notebooks/ and figures/
	rm -rf build/refresh
	$(PY) -m lrfhss_core build/refresh
	mv build/refresh/*.ipynb notebooks/
	rm -rf figures
	mv build/refresh figures

test: $(READY)
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy
	$(PY) -m pytest --numprocesses 2 --dist worksteal
	$(PY) -m pytest --nbval --nbval-current-env notebooks

test-ui: $(READY)  # needs chromium and chromedriver on PATH
	$(PY) -m pytest -rP --show-capture=stdout tests/ui/test_lab.py

bench: $(READY)
	$(PY) tests/benchmarks/bench.py

lab: $(READY)
	PATH="$(abspath $(dir $(PY))):$$PATH" $(PY) -m jupyterlab notebooks $(if $(filter 0,$(shell id -u)),--allow-root)

.venv/ready: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=...")'
	test -x $(PY) || $(PYTHON) -m venv .venv
	$(PY) -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
