# Each target sets up its own virtual environment. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install
# Each worker starts JAX and real processes, so more than a few gain nothing.
PYTEST = $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile
# The source must shrink. Lower this as it does.
MOST_LINES = 29280
# The tests start hundreds of processes, each of which would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: reproduce test test-slow test-optimised test-cuda lint docs benchmark notebooks

reproduce: $(VENV)/has-base
	$(BIN)/jaxbandit reproduce $(ARGS)

test: $(VENV)/has-test
	$(PYTEST) -m "not (slow or long or optimised or cuda)" $(ARGS)

test-slow: $(VENV)/has-test
	$(PYTEST) -m "(slow or long) and not optimised" $(ARGS)

test-optimised: $(VENV)/has-test
	$(PYTEST) --optimised --dist load -m optimised $(ARGS)

# In an environment of its own, as the GPU compiler's plugin slows every start of JAX.
test-cuda: BIN = $(VENV)-cuda/bin
test-cuda:
	$(MAKE) VENV=$(VENV)-cuda $(VENV)-cuda/has-test-cuda
	JAX_PLATFORMS=cpu $(PYTEST) --optimised --dist load tests/gpu -m cuda $(ARGS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	@lines=$$(find jaxbandit -name '*.py' -o -name '*.h' -o -name '*.cc' | xargs cat | wc -l); \
	  test $$lines -le $(MOST_LINES) || { echo "jaxbandit/ has $$lines lines; the limit is $(MOST_LINES)."; exit 1; }
	clang-format --dry-run --Werror jaxbandit/native/src/* tests/native/*.cc
	clang-tidy --quiet tests/native/harness.cc -- -std=c++20 -Wall -Wextra -mavx2 -mfma -DVECTOR_BYTES=32 -DREGISTER_BYTES=32 \
	  $$($(BIN)/python -c 'from jaxbandit.native import build; print(*build.includes())')

docs: $(VENV)/has-docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --conf-dir docs . build/docs

benchmark: $(VENV)/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

notebooks: $(VENV)/has-test
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace notebooks/*.ipynb
	cp notebooks/results/sieve.png docs/figures/

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml $(wildcard jaxbandit/native/build.py jaxbandit/native/src/*) | $(BIN)/python
	VIRTUAL_ENV=$(abspath $(VENV)) $(INSTALL) --quiet --editable '.$(if $(filter base,$*),,[$*])'
	touch $@
