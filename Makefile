# Each target installs what it needs into .venv.
PYTHON ?= python3
VENV ?= .venv
OLDEST ?= .venv-oldest

BIN := $(abspath $(VENV))/bin
PIP := -m pip install --quiet --disable-pip-version-check
HAS_ROS := $(shell $(PYTHON) -c 'import rclpy' 2>/dev/null && echo yes)
PYTEST := -m pytest --numprocesses 2 --dist loadgroup

.PHONY: demo test test-oldest lint bench

demo: $(VENV)/.package
	$(BIN)/robust-pose demo

test: $(VENV)/.tools $(if $(HAS_ROS),,$(VENV)/.ros)
	PATH="$(BIN):$$PATH" $(BIN)/python $(PYTEST) $(ARGS)

# The core tests on the oldest supported libraries, with every array index in the kernels checked.
test-oldest: $(OLDEST)/.package
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR="$$(mktemp -d -p $(abspath $(OLDEST)))" \
	  $(OLDEST)/bin/python $(PYTEST) -m 'not (slow or ros or browser)' $(ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.tools $(if $(HAS_ROS),,$(VENV)/.ros)
	$(BIN)/python $(PIP) --editable '.[bench]'
	PATH="$(BIN):$$PATH" $(BIN)/python -m benchmarks $(ARGS)

$(VENV)/.package: setup.py
	@echo "Installing robust_pose_ros into $(VENV)"
	$(PYTHON) -m venv $(if $(HAS_ROS),--system-site-packages) $(VENV)
	$(BIN)/python $(PIP) $(if $(HAS_ROS),"numpy==$$($(PYTHON) -c 'import numpy; print(numpy.__version__)')") --editable .
	touch $@

$(VENV)/.tools: $(VENV)/.package
	$(BIN)/python $(PIP) --editable '.[test,lint,colcon,scans,fleet]'
	touch $@

$(VENV)/.ros: scripts/install_ros.sh | $(VENV)/.tools
	scripts/install_ros.sh $(VENV)
	touch $@

$(OLDEST)/.package: setup.py scripts/oldest.txt
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python $(PIP) --requirement scripts/oldest.txt
	$(OLDEST)/bin/python $(PIP) --no-deps --editable .
	touch $@
