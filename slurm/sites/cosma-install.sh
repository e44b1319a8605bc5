#!/bin/bash -l
# On a COSMA8 login node, from the top of the checkout. Load the same modules as in cosma.sh.
set -e
module purge
module load gnu_comp/14.1.0 openmpi/5.0.3 python/3.12.4 fftw
python3 -m venv "${PVERSUS_ENV:=$HOME/pversus-env}"
source "$PVERSUS_ENV/bin/activate"
MPICC=mpicc pip install --no-cache-dir --no-binary=mpi4py mpi4py
: "${FFTW_ROOT:=$(dirname "$(dirname "$(command -v fftw-wisdom)")")}"
FFTW_ROOT=$FFTW_ROOT pip install --no-cache-dir ".[all]"
