PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint benchmark solvers system

demo: $(VENV)/.has-all system
	$(BIN)/napari-tv demo

test: $(VENV)/.has-all $(VENV)/.has-test system
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.has-all $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.has-benchmark
	$(BIN)/python benchmarks/rof.py
	$(BIN)/python benchmarks/solvers.py $(DATA)
	$(BIN)/python benchmarks/tensors.py
	$(BIN)/python benchmarks/segmentation.py $(DATA)
	$(BIN)/python benchmarks/deconvolution.py $(DATA)
	$(BIN)/python benchmarks/inpainting.py $(DATA)
	$(BIN)/python benchmarks/flow.py $(DATA)
	$(BIN)/python benchmarks/large.py
	$(if $(DATA),$(BIN)/python benchmarks/denoising.py $(DATA))

solvers: $(VENV)/.has-benchmark
	$(BIN)/python benchmarks/solvers.py $(DATA)

system:
	@sh scripts/system-packages.sh

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: pass PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
