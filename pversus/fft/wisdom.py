"""Measured plans: timed once on rank 0, cached on disk and shared with all ranks."""

import json
import os
import platform
import tempfile
import time
from collections.abc import Callable
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from .._ext import fft
from .._version import __version__
from ..errors import InputError
from ..output.writing import atomic
from ..parallel.team import Team
from .arrays import aligned
from .blocks import ROW_LINES
from .lines import LinePlan, cost, factorisations, line_plan

Choice = tuple[tuple[int, ...] | None, str]
"""The radices for the vector kernels, or None and FFTW's wisdom."""


def measured_plans(team: Team, shape: tuple[int, ...], dtype: np.dtype) -> list[LinePlan]:
    choices = team.on_root(lambda: {n: _cached_choice(team, n, dtype) for n in set(shape)})
    return [line_plan(n, dtype, *choices[n]) for n in shape]


def _cached_choice(team: Team, n: int, dtype: np.dtype) -> Choice:
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "pversus")
    folder = Path(os.environ.get("PVERSUS_CACHE") or home)
    path = folder / f"plan-{__version__}-{platform.machine()}-{fft.WIDEST_VECTOR_BYTES}-{dtype}-{n}.json"
    try:
        radices, wisdom = json.loads(path.read_text())
        if radices is None:
            return None, str(wisdom)
        if tuple(sorted(radices, reverse=True)) in factorisations(n):
            return tuple(map(int, radices)), ""
    except (OSError, ValueError, TypeError):
        pass
    team.log.info("Measuring FFT plans for lines of %d", n)
    choice = _fastest(n, dtype)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with atomic(None, path) as temporary:
            temporary.write_text(json.dumps(choice))
    except (OSError, InputError) as error:
        team.log.warning(
            "the measured plan is not cached (%s): set PVERSUS_CACHE to a writable folder", error
        )
    return choice


def _fastest(n: int, dtype: np.dtype) -> Choice:
    tile = aligned((n, ROW_LINES), np.result_type(dtype, np.complex64))
    promising = sorted(factorisations(n), key=cost)[:6]
    choices: list[Choice] = [
        (order, "") for radices in promising for order in sorted(set(permutations(radices)))
    ]
    choices.append((None, _fftw_wisdom(tile)))
    tile[...] = 0

    def seconds(choice: Choice) -> float:
        transform = tile_transform(tile, line_plan(n, dtype, *choice))
        return min(_time(transform) for _ in range(50))

    return min(choices, key=seconds)


def tile_transform(
    tile: np.ndarray, plan: LinePlan, vector_bytes: int = fft.WIDEST_VECTOR_BYTES
) -> Callable[[], None]:
    """What transforms one tile in place, for timing it."""
    externals = [plan.external(tile)] * 3
    return fft.Passes([plan] * 3, externals, tile, vector_bytes).transform_tile


def _time(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _fftw_wisdom(tile: np.ndarray) -> str:
    from mpi4py_fft import fftw

    library = fftw.get_fftw_lib(tile.dtype)
    fftw.get_planned_FFT(tile, tile, (0,), fftw.FFTW_BACKWARD, 1, (fftw.FFTW_MEASURE,))
    with tempfile.NamedTemporaryFile("r") as file:
        library.export_wisdom(file.name.encode())
        # Left in FFTW, it would change rank 0's later estimates and no other rank's.
        library.forget_wisdom()
        return file.read()
