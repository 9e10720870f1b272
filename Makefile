PYTHON ?= python3
BIN := .venv/bin
TF2 := $(wildcard test/tf2_package/*.* test/tf2_package/msg/*)
LISTS := setup.py constraints.txt $(wildcard requirements/*.txt)

.PHONY: install install-monitor quick test test-kilted test-oldest test-lowest test-ubuntu demo schema clean

install: .venv/.installed

.venv/.installed: $(LISTS)
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[ros,ardupilot,dask,mujoco,dev]'
	touch $@

# The monitor and the recorder, without torch, matplotlib and pyarrow.
# Bytecode for modules that never run, and SciPy's own tests, would add 100 MB.
install-monitor: .venv-monitor/.installed

.venv-monitor/.installed: $(LISTS)
	$(PYTHON) -m venv --clear .venv-monitor
	.venv-monitor/bin/pip install --quiet --no-compile -r requirements/monitor.txt -r requirements/ros.txt
	.venv-monitor/bin/pip install --quiet --no-deps --editable .
	find .venv-monitor/lib/*/site-packages/scipy -type d -name tests -prune -exec rm -r {} +
	touch $@

.venv/.tf2: .venv/.installed $(TF2)
	test/tf2_package/install.sh .venv jazzy
	touch $@

.venv-kilted/.installed: $(LISTS) $(TF2)
	$(PYTHON) -m venv .venv-kilted
	.venv-kilted/bin/pip install --quiet --constraint constraints.txt --editable '.[ros-kilted,dev]'
	test/tf2_package/install.sh .venv-kilted kilted
	touch $@

# For everyday work: the layers whose tests are fast, and the stored files.
quick: install
	$(BIN)/ruff check .
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal test/spec test/runs test/certificate test/messages test/stream \
		test/monitor test/recordings/test_table*.py test/alarm/test_own_check.py test/alarm/test_guards.py \
		test/test_formats.py --ignore test/recordings/test_table_blocks.py --ignore test/monitor/test_resume.py

# Two tests run at a time. Those that start ROS nodes come last, so that no long training competes with them.
test: install .venv/.tf2
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m compileall -q src  # Else, under PYTHONDONTWRITEBYTECODE, each node compiles it again.
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal --ignore test/nodes
	$(BIN)/pytest -n 2 --dist worksteal test/nodes

# The tests that start ROS nodes, on Kilted.
test-kilted: .venv-kilted/.installed
	.venv-kilted/bin/pytest -n 2 --dist worksteal test/nodes

# The tests without ROS, on old libraries. Give PYTHON=python3.10: for later ones, some of these have no wheels.
test-oldest: test-lowest test-ubuntu

test-lowest test-ubuntu: test-%: .venv-%/.installed
	OMP_NUM_THREADS=1 .venv-$*/bin/pytest -n 2 --dist worksteal --ignore test/nodes

# Each library at the lower bound that we declare. That PyTorch brings several GB of CUDA, unless a CPU build is there.
.venv-lowest/.installed: $(LISTS)
	$(PYTHON) -m venv --upgrade-deps .venv-lowest  # An old pip takes very long to resolve these.
	.venv-lowest/bin/pip install --quiet --editable '.[ardupilot,dask,mujoco,dev]' \
		$$(grep -ohE '[[:alnum:]_.-]+>=[0-9.]+' setup.py requirements/monitor.txt | sed 's/>=/==/')
	touch $@

# The manual's install, over the NumPy and SciPy of Ubuntu 24.04.
.venv-ubuntu/.installed: $(LISTS)
	$(PYTHON) -m venv .venv-ubuntu
	.venv-ubuntu/bin/pip install --quiet --constraint requirements/ubuntu.txt --editable '.[ardupilot,dask,mujoco,dev]' \
		numpy==1.26.4 scipy==1.11.4
	touch $@

demo: install
	$(BIN)/trajcert demo

schema: install
	$(BIN)/python -c 'from trajcert.spec.loading import schema_text; print(schema_text(), end="")' > config/spec.schema.json

clean:
	rm -rf .venv .venv-kilted .venv-monitor .venv-lowest .venv-ubuntu build dist src/*.egg-info trajcert_demo
