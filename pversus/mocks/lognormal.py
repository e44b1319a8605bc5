"""A clustered mock for `demo` and `bench`, made in parallel and the same on any number of ranks."""

import math
from collections.abc import Iterator

import numpy as np

from ..data.grid import Grid
from ..fft.lines import fast_size
from ..fft.transform import Transform
from ..parallel.team import Team

FIELD_CELL = 8.0  # Mpc/h
FIELD_SIGMA = 1.6  # of the Gaussian field: about as many voids as among luminous red galaxies


def _amplitude(kx: np.ndarray, ky: np.ndarray, kz: np.ndarray) -> np.ndarray:
    """The square root of a BBKS spectrum with n = 0.96 and Γ = 0.17."""
    k = np.sqrt(kx**2 + ky**2 + kz**2)
    q = np.maximum(k, 1e-6) / 0.17
    shape = 1 + 3.89 * q + (16.1 * q) ** 2 + (5.46 * q) ** 3 + (6.71 * q) ** 4
    return k**0.48 * np.log1p(2.34 * q) / (2.34 * q) * shape**-0.25


def lognormal_tracers(team: Team, boxsize: np.ndarray, density: float, seed: int) -> np.ndarray:
    """This rank's share of a Poisson sample of a lognormal field in [0, boxsize). Collective."""
    nmesh = np.array([fast_size(max(2, round(side / FIELD_CELL))) for side in boxsize])
    grid = Grid(nmesh, boxsize, boxsize / 2)
    transform = Transform(team, grid, np.dtype(np.float32))
    planes = range(transform.slab.start, transform.slab.stop)
    streams = [np.random.default_rng([seed, x]) for x in planes]
    spectrum = transform.forward(rng.standard_normal(grid.shape[1:], np.float32) for rng in streams)
    transform.multiply(spectrum, _amplitude)

    def total(values: Iterator[np.ndarray]) -> float:
        return team.broadcast(math.fsum(team.gather(np.array([plane.sum(dtype=float) for plane in values]))))

    scale = FIELD_SIGMA / math.sqrt(total(plane**2 for plane in transform.inverse(spectrum)) / nmesh.prod())
    norm = density * boxsize.prod() / total(np.exp(plane * scale) for plane in transform.inverse(spectrum))
    parts = [np.empty((0, 3), np.float32)]
    for x, rng, plane in zip(planes, streams, transform.inverse(spectrum), strict=True):
        cells = np.repeat(np.arange(plane.size), rng.poisson(norm * np.exp(plane * scale)).ravel())
        nodes = np.column_stack([np.full(len(cells), x), *np.divmod(rng.permutation(cells), nmesh[2])])
        parts.append(((nodes + rng.random(nodes.shape)) * grid.cellsize).astype(np.float32))
    return np.concatenate(parts)
