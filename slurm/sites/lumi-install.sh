#!/bin/bash -l
# On a LUMI login node, from the top of the checkout. LUMI's guide allows a virtual environment on its file
# systems only for fewer than 5 packages, dependencies included. cray-python brings numpy, scipy and an mpi4py
# built for Cray MPICH, which leaves four: pversus, h5py, mpi4py-fft and tqdm.
# Any extra, such as `fits` or `blosc`, goes over that limit: LUMI then asks for a container.
set -e
module load PrgEnv-gnu cray-python cray-fftw
python -m venv --system-site-packages "${PVERSUS_ENV:=$HOME/pversus-env}"
source "$PVERSUS_ENV/bin/activate"
CC=cc CXX=CC pip install --no-cache-dir . # cray-fftw has set FFTW_ROOT

# There are more if cray-python's own are too old.
added=$(pip freeze --local)
if (($(wc -l <<<"$added") >= 5)); then
    printf 'This environment is over the limit of 4 packages that LUMI asks for:\n%s\n' "$added" >&2
fi
