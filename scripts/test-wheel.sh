#!/bin/bash
# Install the wheel that was built from the sdist, without extras, and run it outside the checkout.

source "$(dirname "$0")/common.sh"

sdist=$(compgen -G "build/dist/*.tar.gz" || true)
if ! compgen -G "build/dist/*.whl" >/dev/null ||
    [[ -n $(find pversus slurm \( -name '*.py' -o -name '*.sh' \) -newer "$sdist") ]]; then
    say "Building the sdist and the wheel again"
    build_sdist
    build_wheel
fi

if has_mpich_wheel .venv && has_site_mpi; then
    new_environment "$WHEEL_ENV" site
else
    new_environment "$WHEEL_ENV" wheel
fi
install_mpi4py_fft "$WHEEL_ENV"
"$WHEEL_ENV/bin/python" -m pip install --quiet build/dist/*.whl pytest

elsewhere=$(mktemp -d)
trap 'rm -rf "$elsewhere"' EXIT
cd "$elsewhere" || exit
on_two_ranks "$WHEEL_ENV" pversus demo --output demo
on_two_ranks "$WHEEL_ENV" pversus bench --method direct --nmesh 800
"$WHEEL_ENV/bin/pversus" info demo/demo_voids.h5
"$WHEEL_ENV/bin/pversus" plan --nmesh 4096 --site lumi --job job.sh
bash -n job.sh
