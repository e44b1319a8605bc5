#!/bin/bash
# `tools` adds the `docs` extra to .venv. `build` makes the site in build/site, and needs no network.

source "$(dirname "$0")/common.sh"

if [[ $1 == tools ]]; then
    say "Installing Sphinx and its extensions in .venv"
    mkdir -p build
    # By their own names, because asking pip for ".[docs]" would build pversus again.
    .venv/bin/python - >build/docs-requirements.txt <<'PYTHON'
from importlib.metadata import requires

print(*(line.partition(";")[0] for line in requires("pversus") if 'extra == "docs"' in line), sep="\n")
PYTHON
    .venv/bin/python -m pip install --quiet --no-compile --requirement build/docs-requirements.txt
else
    # From nothing each time: Sphinx does not repeat the warnings of a page that has not changed.
    rm -rf build/site build/sphinx build/jupyter_execute
    .venv/bin/python -m sphinx --quiet --fail-on-warning --keep-going --conf-dir docs --doctree-dir build/sphinx . build/site
    say "The manual is at $PWD/build/site/index.html"
fi
