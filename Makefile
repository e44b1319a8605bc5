# `make demo` and `make test` do all the set-up. scripts/ has the steps.
#
#   PYTHON=python3.12   the interpreter that the environments are made from
#   MPI=site|wheel      for a new .venv; by default the machine's MPI, or the mpich wheel if it has none
#   FULL=1              repeat every distributed test under the second MPI, not only the core ones

PYTHON ?= python3
export PYTHON MPI FULL

KERNELS := $(shell find ext -type f) setup.py pyproject.toml

# A file's tests share fixtures, so they stay on one worker. In the files' own order the slow ones come early.
PYTEST := .venv/bin/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile --no-loadscope-reorder

# The same voids as the reference and as VERSUS, the same bits on other ranks, and the released interface.
CORE_TESTS := tests/finder/test_ranks.py::test_any_number_of_ranks[3] tests/finder/test_finder.py \
	tests/fft/test_transform.py tests/measure/test_profiles.py tests/output tests/voids \
	tests/test_layers.py tests/test_public_help.py tests/test_released_interface.py

.PHONY: help demo check test docs docs-tools sanitize lint install test-main test-wheel test-other-mpi test-old-mpi4py test-tools clean

help:
	@echo "make demo      set up, and find the voids of a small mock on 2 ranks"
	@echo "make check     lint, and the tests that matter most, in under two minutes"
	@echo "make test      set up, and run the tests: under MPICH and Open MPI, and on a private three-node Slurm"
	@echo "make docs      set up, and build the manual as a site in build/site"
	@echo "make sanitize  the kernels' tests under AddressSanitizer and UBSan; for changes to ext/"
	@echo "make lint      ruff, mypy, clang-format and cython-lint"
	@echo "make install   only set up .venv"
	@echo "make clean     remove .venv and all that was built"

install: .venv/installed

.venv/installed: $(KERNELS)
	@scripts/system-packages.sh build
	@scripts/install.sh
	@touch $@

demo: install
	@scripts/demo.sh

docs-tools: .venv/docs-installed

.venv/docs-installed: .venv/installed
	@scripts/docs.sh tools
	@touch $@

docs: docs-tools
	@scripts/docs.sh build

lint: install
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	scripts/lint-kernels.sh

check: lint
	$(PYTEST) --quiet $(CORE_TESTS)

sanitize: install
	@scripts/sanitize.sh

test: test-main test-wheel test-other-mpi test-old-mpi4py

# After .venv, so that the Open MPI installed here is not taken for the site's.
test-tools: install
	@scripts/system-packages.sh test

test-main: test-tools
	$(PYTEST)

test-wheel: test-tools
	@scripts/test-wheel.sh

test-other-mpi: test-wheel
	@scripts/test-other-mpi.sh

test-old-mpi4py: test-wheel
	@scripts/test-old-mpi4py.sh

clean:
	rm -rf .venv build dist pversus.egg-info pversus/_ext/*.so pversus-demo
