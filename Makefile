PYTHON ?= python3
BIN := .venv/bin
CODEC ?= $$($(BIN)/python -c 'from tools.options import is_installed; print("sionna" if is_installed("sionna") else "native")')

.PHONY: setup demo test lint

setup: .venv/ready

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	$(BIN)/zak link --codec native --frames 8 --seed 1 >/dev/null  # compiles the kernels once
	touch $@

demo: setup
	$(BIN)/zak link --snr 16 --frames 4800 --codec $(CODEC)

test: setup
	$(BIN)/pytest --numprocesses 2

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
