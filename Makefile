PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: setup demo test lint

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

demo: setup
	$(BIN)/python examples/make_corpus.py work/demo
	$(BIN)/segmenter train corpus=work/demo/train output=work/demo/model recipe=mbe
	$(BIN)/segmenter align corpus=work/demo/test model=work/demo/model output=work/demo/aligned
	$(BIN)/segmenter evaluate reference=work/demo/reference alignments=work/demo/aligned

test: setup
	OMP_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses 2 --dist loadfile

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
