PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TORCH := 2.13.0

.PHONY: install backends demo test lint tutorials site

install: $(VENV)/.installed

# On Linux the CPU build of torch is "+cpu"; on macOS and Windows the plain release is the CPU build.
$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet "torch==$(TORCH)+cpu" 2>/dev/null || $(BIN)/pip install --quiet "torch==$(TORCH)"
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

backends: install
	$(BIN)/pip install --quiet --editable ".[kokkos,qiskit,braket,ionq,dask,jax]"

demo: install
	$(BIN)/pl-fluct prepare --model tfim --sites 6 --beta 1 --epsilon 0.005
	$(BIN)/pl-fluct prepare --model tfim --sites 6 --beta 1 --epsilon 0.005 --unitary trained --layers 3
	$(BIN)/pl-fluct prepare --model tfim --sites 30 --beta 1 --epsilon 0.005 --h0 auto --layers 2
	$(BIN)/pl-fluct prepare --model tfim --sites 100 --beta 1 --epsilon 0.005 --method direct

test: install
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal -rs

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

tutorials: backends
	$(BIN)/jupyter execute --inplace --timeout 600 tutorials/*.ipynb

$(VENV)/.sphinx: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable ".[site]"
	touch $@

site: $(VENV)/.sphinx
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site
