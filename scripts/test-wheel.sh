#!/bin/bash
# Build the sdist and a wheel from it, install that without extras, and run it outside the checkout.

source "$(dirname "$0")/common.sh"

say "Building the sdist, and a wheel from it"
rm -rf build/dist
mkdir -p build
env "${CACHED_COMPILERS[@]}" .venv/bin/python -m build --outdir build/dist . >build/wheel.log 2>&1 ||
    { cat build/wheel.log; fail "the wheel did not build"; }

if has_mpich_wheel .venv && has_site_mpi; then
    new_environment "$WHEEL_ENV" site
else
    new_environment "$WHEEL_ENV" wheel
fi
"$WHEEL_ENV/bin/python" -m pip install --quiet build/dist/*.whl pytest

elsewhere=$(mktemp -d)
trap 'rm -rf "$elsewhere"' EXIT
cd "$elsewhere" || exit
on_two_ranks "$WHEEL_ENV" pversus demo --output demo
"$WHEEL_ENV/bin/pversus" info demo/demo_voids.h5
"$WHEEL_ENV/bin/pversus" plan --nmesh 4096 --site lumi --job job.sh
bash -n job.sh
