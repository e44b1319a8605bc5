#!/bin/bash

source "$(dirname "$0")/common.sh"

on_two_ranks "$PWD/.venv" pversus demo
echo "To run pversus yourself: source .venv/bin/activate"
