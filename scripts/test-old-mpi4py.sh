#!/bin/bash
# A smoke test with mpi4py 3.1, which some sites still provide, built against the machine's MPI.

source "$(dirname "$0")/common.sh"

mpicc=$(site_mpicc)
if [[ -z $mpicc ]] || .venv/bin/python -c "import sys; sys.exit(sys.version_info < (3, 13))"; then
    say "Skipping the test with mpi4py 3.1: it needs an mpicc, and Python 3.12 or earlier"
    exit 0
fi

environment=$WHEEL_ENV old=$PWD/build/mpi4py-3.1
has_mpich_wheel "$WHEEL_ENV" && environment=$PWD/.venv

if [[ ! -d $old ]]; then
    say "Building mpi4py 3.1 with $mpicc"
    builder=build/mpi4py-builder # it does not build with today's setuptools
    "$PYTHON" -m venv --clear $builder
    $builder/bin/python -m pip install --quiet "setuptools<70" wheel
    MPICC=$mpicc CFLAGS="-O0 -g0" $builder/bin/python -m pip install --quiet --no-cache-dir \
        --no-build-isolation --no-binary=mpi4py --target "$old" "mpi4py==3.1.6"
fi

say "The smoke test with mpi4py 3.1"
export PYTHONPATH=$old
cd tests || exit
"$environment/bin/python" -c "import mpi4py; assert mpi4py.__version__ == '3.1.6', mpi4py.__version__"
"$environment/bin/pytest" parallel/test_parallel.py doctor/test_doctor.py::test_the_report \
    "fft/test_transpose.py::test_the_same_bits_in_any_batches[2]" finder/test_long_runs.py::test_the_example_of_many_mocks \
    "finder/test_ranks.py::test_any_number_of_ranks[2]"
