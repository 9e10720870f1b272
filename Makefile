PYTHON ?= python3
BIN := .venv/bin

.PHONY: install test demo schema clean

install: .venv/.installed

.venv/.installed: setup.py constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[ros,dask,mujoco,dev]'
	touch $@

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest

demo: install
	$(BIN)/trajcert demo

schema: install
	$(BIN)/python -m trajcert.spec.schema > config/spec.schema.json

clean:
	rm -rf .venv build dist src/*.egg-info trajcert_demo
