"""The transform of one tile in cache: the vector kernels beside FFTW's measured plan.

python benchmarks/speed/tiles.py
"""

import timeit

import numpy as np

from pversus._ext import fft
from pversus.fft.arrays import aligned
from pversus.fft.blocks import ROW_LINES
from pversus.fft.lines import default_radices, fftw_plan, line_plan
from pversus.fft.wisdom import _fftw_wisdom, tile_transform

SINGLE = np.dtype(np.float32)

for n in (500, 512, 1080, 4096):
    tile = aligned((n, ROW_LINES), np.dtype(np.complex64))
    calls = {"FFTW": fftw_plan(tile, _fftw_wisdom(tile))}
    for width in (16, 32, 64):
        if width <= fft.WIDEST_VECTOR_BYTES:
            calls[f"{width}-byte vectors"] = tile_transform(
                tile, line_plan(n, SINGLE, default_radices(n)), width
            )
    tile[...] = 0
    seconds = np.median(
        [[timeit.timeit(call, number=20) for call in calls.values()] for _ in range(40)], axis=0
    )
    speeds = (f"{name} {seconds[0] / taken:.1f}" for name, taken in zip(calls, seconds, strict=True))
    print(f"lines of {n}, speed against FFTW: {', '.join(speeds)}")
