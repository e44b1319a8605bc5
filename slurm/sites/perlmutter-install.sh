#!/bin/bash -l
# On a Perlmutter login node, from the top of the checkout. For hundreds of ranks, set PVERSUS_ENV to a
# folder in /global/common/software/YOUR_PROJECT: imports from $HOME get slow.
set -e
module load PrgEnv-gnu python cray-fftw
python -m venv "${PVERSUS_ENV:=$HOME/pversus-env}"
source "$PVERSUS_ENV/bin/activate"
MPICC="cc -shared" pip install --no-cache-dir --no-binary=mpi4py mpi4py
CC=cc CXX=CC pip install --no-cache-dir ".[all]" # cray-fftw has set FFTW_ROOT
