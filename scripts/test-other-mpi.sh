#!/bin/bash
# The distributed tests again, on the built wheel, under the MPI that .venv does not have.

source "$(dirname "$0")/common.sh"

if has_mpich_wheel .venv && has_mpich_wheel "$WHEEL_ENV"; then
    say "Skipping the tests under a second MPI: this machine has none"
    exit 0
fi

say "The distributed tests, under the other MPI"
cd tests || exit # from the top, Python would find the checkout instead of the wheel
"$WHEEL_ENV/bin/pytest" test_{parallel,ranks,checkpoints,faults,launcher,long_runs,doctor,slurm}.py
