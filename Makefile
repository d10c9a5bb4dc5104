PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: run test test-integration test-slow test-lowest test-installs lint docs bench notebooks circuits

run: $(READY)
	$(BIN)/qalgos solve examples/bridge.csv examples/bridge_currents.csv --compare

# Many tests start a process, which should not have to compile the package again.
test: $(READY)
	$(BIN)/python -m compileall -q qalgos
	$(BIN)/pytest -q -n 2 --dist worksteal

test-integration: $(READY)
	$(BIN)/python -m compileall -q qalgos
	$(BIN)/pytest -q -n 2 --dist worksteal -m "integration and not slow"

test-slow: $(READY)
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

# The same tests with the oldest Qiskit, Aer and Runtime client that pyproject.toml allows.
test-lowest:
	$(MAKE) test test-integration VENV=.venv-lowest PINS="qiskit==2.6.1 qiskit-aer==0.18.0 qiskit-ibm-runtime==0.52.1"

test-installs:
	PYTHON=$(PYTHON) bash .ci/installs

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A warning, such as that of a broken link, fails the build.
docs: $(READY)
	$(BIN)/sphinx-build -q -W --keep-going -c docs . site

bench: $(READY)
	$(BIN)/python -m benchmarks $(ONLY)

notebooks: $(READY)
	$(BIN)/jupyter-execute --inplace notebooks/*.ipynb

circuits: $(READY)
	$(BIN)/python examples/write_circuits.py circuits

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev,docs]" $(PINS)
	touch $@
