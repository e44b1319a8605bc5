#!/bin/bash -l
# On a LUMI login node, from the top of the checkout. cray-python brings numpy, scipy and an mpi4py built
# for Cray MPICH, which keeps the environment small, as LUMI asks.
set -e
module load PrgEnv-gnu cray-python cray-fftw
python -m venv --system-site-packages "${PVERSUS_ENV:=$HOME/pversus-env}"
source "$PVERSUS_ENV/bin/activate"
CC=cc CXX=CC pip install --no-cache-dir ".[fits,blosc]" # cray-fftw has set FFTW_ROOT
