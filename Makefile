# `make demo` and `make test` do all the set-up. scripts/ has the steps.
#
#   PYTHON=python3.12   the interpreter that the environments are made from
#   MPI=site|wheel      for a new .venv; by default the machine's MPI, or the mpich wheel if it has none
#   FULL=1              repeat every distributed test under the second MPI, not only the core ones

PYTHON ?= python3
export PYTHON MPI FULL

KERNELS := $(shell find ext -type f) setup.py pyproject.toml

.PHONY: help demo test lint install test-main test-wheel test-other-mpi test-old-mpi4py test-tools clean

help:
	@echo "make demo      set up, and find the voids of a small mock on 2 ranks"
	@echo "make test      set up, and run the tests: under MPICH and Open MPI, and on a one-node Slurm"
	@echo "make lint      ruff and mypy"
	@echo "make install   only set up .venv"
	@echo "make clean     remove .venv and all that was built"

install: .venv/installed

.venv/installed: $(KERNELS)
	@scripts/system-packages.sh build
	@scripts/install.sh
	@touch $@

demo: install
	@scripts/demo.sh

lint: install
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	scripts/lint-kernels.sh

test: test-main test-wheel test-other-mpi test-old-mpi4py

# After .venv, so that the Open MPI installed here is not taken for the site's.
test-tools: install
	@scripts/system-packages.sh test

test-main: test-tools
	.venv/bin/pytest

test-wheel: test-tools
	@scripts/test-wheel.sh

test-other-mpi: test-wheel
	@scripts/test-other-mpi.sh

test-old-mpi4py: test-wheel
	@scripts/test-old-mpi4py.sh

clean:
	rm -rf .venv build dist pversus.egg-info pversus/_ext/*.so pversus-demo
