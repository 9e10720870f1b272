PYTHON ?= python3
BIN := .venv/bin
TF2 := $(wildcard test/tf2_package/*.* test/tf2_package/msg/*)

.PHONY: install test test-kilted demo schema clean

install: .venv/.installed

.venv/.installed: setup.py constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[ros,dask,mujoco,dev]'
	touch $@

.venv/.tf2: .venv/.installed $(TF2)
	test/tf2_package/install.sh .venv jazzy
	touch $@

.venv-kilted/.installed: setup.py constraints.txt $(TF2)
	$(PYTHON) -m venv .venv-kilted
	.venv-kilted/bin/pip install --quiet --constraint constraints.txt --editable '.[ros-kilted,dev]'
	test/tf2_package/install.sh .venv-kilted kilted
	touch $@

test: install .venv/.tf2
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest

# The tests that start ROS nodes, on Kilted.
test-kilted: .venv-kilted/.installed
	.venv-kilted/bin/pytest $$(grep -rl --include='test_*.py' -e ros_helpers -e node_trials -e launch_ros test)

demo: install
	$(BIN)/trajcert demo

schema: install
	$(BIN)/python -m trajcert.spec.schema > config/spec.schema.json

clean:
	rm -rf .venv .venv-kilted build dist src/*.egg-info trajcert_demo
