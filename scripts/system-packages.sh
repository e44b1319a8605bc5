#!/bin/bash
# Install what is missing of the system packages: `build` for running pversus, `test` for its tests.

source "$(dirname "$0")/common.sh"

packages=() reasons=()
need() {
    reasons+=("$1")
    shift
    packages+=("$@")
}

has_fftw() {
    [[ -n ${FFTW_ROOT:-}${FFTW_DIR:-}${FFTW_INCLUDE_DIR:-} ]] && return
    for prefix in /usr /usr/local /opt/homebrew; do # where mpi4py-fft looks
        [[ -f $prefix/include/fftw3.h ]] && return
    done
    return 1
}

python_has() { "$PYTHON" -c "$1" 2>/dev/null; }

if [[ $1 == build ]]; then
    have "${CXX:-c++}" || need "a C++17 compiler" g++
    has_fftw || need "FFTW 3 with its headers, in single and double precision" libfftw3-dev
    python_has "import ensurepip, venv" || need "Python 3.10 or later, with venv" python3-venv
    python_has "import os, sysconfig; os.stat(sysconfig.get_path('include') + '/Python.h')" ||
        need "Python's headers" python3-dev
else
    PATH=$PATH:/usr/sbin:/sbin
    # Never beside a site's own MPI or Slurm.
    if ! has_site_mpi || { have mpiexec.openmpi && ! have mpicc; }; then
        need "Open MPI, the second MPI that the tests run under" openmpi-bin libopenmpi-dev
    fi
    have sbatch || need "Slurm, which the tests start privately, on test hosts in network namespaces" slurmctld slurmd slurm-client
    have munged || need "munge, by which Slurm's daemons know each other" munge
    have ip && have tc || need "iproute2, which makes the tests' hosts and their links" iproute2
fi

as_root=()
((EUID == 0)) || as_root=(sudo)
can_install() { have apt-get && { ((EUID == 0)) || have sudo; }; }

((${#packages[@]})) || exit 0

if can_install; then
    say "Installing with ${as_root[*]:+sudo }apt-get: ${packages[*]}"
    printf '      %s\n' "${reasons[@]}"
    apt_get=(${as_root[@]+"${as_root[@]}"} env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120)
    "${apt_get[@]}" update && "${apt_get[@]}" install -y --no-install-recommends "${packages[@]}" >/dev/null && exit 0
fi

{
    echo "These are missing, and could not be installed from here:"
    printf '  - %s\n' "${reasons[@]}"
    echo "Debian, Ubuntu:  apt-get install ${packages[*]}"
    if [[ $1 == build ]]; then
        echo "Fedora, RHEL:    dnf install gcc-c++ fftw-devel python3-devel"
        echo "macOS:           xcode-select --install; brew install fftw python"
        echo "A cluster:       load its compiler, MPI, FFTW and Python modules, and set FFTW_ROOT (docs/clusters.md)"
    else
        echo "The tests that need them will be skipped."
    fi
} >&2
[[ $1 == test && -z ${CI:-} ]]
