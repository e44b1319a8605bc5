"""Streaming tracers with their velocities past centres, and the moments that result in each shell.

The sums are of integers, and are exact. So they do not depend on the ranks or the threads.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._ext import counting as kernel
from ..data.grid import Grid
from ..data.tracers import Chunk, Tracers
from ..mesh.delivery import deliver
from ..parallel.team import Team
from .shell_counter import SpheresInReach

_LIMBS = 3  # of 64 bits, in each sum
_ROUNDING = 1e-3  # in (km/s)²; only negative weights can put a variance further below 0


class Moments(NamedTuple):
    pairs: np.ndarray
    radial: np.ndarray
    dispersion: np.ndarray


def moments_in_shells(
    grid: Grid, centres: np.ndarray, edges: np.ndarray, los: np.ndarray, moving: Tracers, heaviest: float
) -> Moments:
    """Round rank 0's `centres` in a periodic box, on every rank. Collective.

    `moving` are the tracers of a `PhaseSpace`, and `heaviest` is the magnitude of their largest weight.
    """
    team, bits = moving.team, 62 - math.frexp(heaviest)[1]
    spheres = np.column_stack([centres, np.ones(len(centres))])
    near = SpheresInReach(team, grid, spheres, np.zeros(len(centres)), edges[-1], periodic=True)
    images = near.images[:, :3]
    # Neighbours in this order share most of their tracers, which then stay in cache.
    images = images[np.lexsort((images[:, 2], images[:, 1] // edges[-1], images[:, 0] // edges[-1]))]
    flows = kernel.Flows(images, np.square(edges), los / math.hypot(*los)) if len(images) else None
    sums = np.zeros((team.threads.count, len(edges) - 1, len(kernel.FLOW_BITS), _LIMBS), np.uint64)

    def address(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
        points = near.folded(np.ascontiguousarray(chunk.positions[:, :3]), 7)
        if len(points):  # the chunk that pads a rank's share has no velocities
            weights = 1.0 if chunk.weights is None else chunk.weights
            points.view(np.int64)[:, 3] = np.rint(np.ldexp(weights, bits))
            points[:, 4:] = chunk.positions[:, 3:]
        return points, near.ranks(points)

    def add(thread: int, points: np.ndarray) -> None:
        if flows is not None:
            flows.add(points, sums[thread])

    deliver(moving, address, add)
    units = [Fraction(2) ** -(bits + more) for more in kernel.FLOW_BITS]
    shells = [
        _moments(*(total * unit for total, unit in zip(totals, units, strict=True)))
        for totals in _totals(team, sums)
    ]
    return Moments(*np.array(shells).T.copy())


def _totals(team: Team, sums: np.ndarray) -> list[list[int]]:
    """Over the threads and the ranks. Digits of 32 bits are added, which leaves room for their carries."""
    digits = np.stack([sums & np.uint64(2**32 - 1), sums >> np.uint64(32)], axis=-1).astype(np.int64)
    digits = team.sum(digits.sum(axis=0)).reshape(*sums.shape[1:3], 2 * _LIMBS)
    half = 2 ** (64 * _LIMBS - 1)

    def signed(number: list[int]) -> int:
        return (sum(digit << 32 * place for place, digit in enumerate(number)) + half) % (2 * half) - half

    return [list(map(signed, shell)) for shell in digits.tolist()]


def _moments(
    weight: Fraction, radial: Fraction, along2: Fraction, along_mu: Fraction, mu2: Fraction
) -> tuple[float, float, float]:
    """From a shell's weighted sums. In fractions, the terms of the variance cancel without rounding."""
    if weight <= 0:
        return float(weight), math.nan, math.nan
    mean = radial / weight
    variance = (along2 - 2 * mean * along_mu + mean * mean * mu2) / weight
    return (
        float(weight),
        float(mean),
        math.sqrt(max(float(variance), 0)) if variance > -_ROUNDING else math.nan,
    )
