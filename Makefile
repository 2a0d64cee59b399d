# Every target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint notebooks bench bench-quick

demo: .venv/installed
	$(BIN)/evidence demo

# One BLAS thread a process: the tests run in several processes.
test: .venv/installed-dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

# The demo, hard posteriors, and sweeps over distributions, seeds and random models.
test-slow: .venv/installed-dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Runs the notebooks without changing them. Add --inplace to refresh their outputs.
notebooks: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter execute --timeout=120 notebooks/*.ipynb

# Side by side with the peers. R's bridgesampling joins in if it is installed, with MCMCpack and brms.
bench: .venv/installed-bench
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/integrals.py
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/hierarchical.py peers

bench-quick: .venv/installed-bench
	$(BIN)/python benchmarks/peers.py --quick
	$(BIN)/python benchmarks/integrals.py --quick

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet -e '.[test,lint,notebooks,pymc,numpyro,dask]'
	touch $@

.venv/installed-bench: .venv/installed
	$(BIN)/pip install --quiet -e '.[bench]'
	touch $@
