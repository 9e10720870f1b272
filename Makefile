PYTHON ?= python3
BIN := .venv/bin

.PHONY: install test demo clean

install: .venv/.installed

.venv/.installed: setup.py constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[ros,dask,dev]'
	touch $@

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest

demo: install
	$(BIN)/trajcert demo

clean:
	rm -rf .venv build dist src/*.egg-info trajcert_demo
