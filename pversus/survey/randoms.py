"""Randoms from a footprint and the data's redshifts, the same on any number of ranks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..data.tracers import CHUNK_ROWS, Tracers
from ..errors import InputError
from ..inputs.footprint import Footprint

_WEIGHT_STEPS = 2**24  # weights are summed as integers, so that their order does not matter
_MOST_OUTSIDE, _NOTABLY_OUTSIDE = 0.25, 0.001


@dataclass(frozen=True)
class RadialHistogram:
    """Of the third sky coordinate of the tracers that are in the footprint."""

    edges: np.ndarray
    weights: np.ndarray
    tracers: int


def radial_histogram(data: Tracers, footprint: Footprint, bins: int) -> RadialHistogram:
    """`data` has rows of RA, Dec and a redshift or distance. Collective."""
    team, summary = data.team, data.summary
    low, high = float(summary.low[2]), float(summary.high[2])
    if low == high:
        raise InputError(f"{data.name}: every tracer is at the same redshift or distance, {low:g}")
    weights, inside = np.zeros(bins, np.int64), 0
    for positions, chunk_weights in data.chunks():
        ra, dec, radial = positions.astype(float).T
        seen = footprint.contains(ra, dec)
        scaled = (
            np.ones(len(seen)) if chunk_weights is None else chunk_weights / (summary.largest_weight or 1)
        )
        index = np.minimum(((radial[seen] - low) / (high - low) * bins).astype(np.intp), bins - 1)
        weights += np.bincount(index, np.rint(scaled[seen] * _WEIGHT_STEPS), bins).astype(np.int64)
        inside += int(seen.sum())
    weights, inside = team.sum(weights), team.sum(inside)

    outside = 1 - inside / summary.count
    share = f"{outside:.1%} of the tracers in {data.name} are outside the footprint"
    if outside > _MOST_OUTSIDE:
        raise InputError(f"{share}: check its ordering and its coordinate system, or cut the data to it")
    if outside > _NOTABLY_OUTSIDE:
        team.log.warning("%s, where there will be no randoms: cut the data to it", share)
    if weights.min() < 0 or not weights.any():
        raise InputError(f"{data.name}: in the footprint, the weights give a negative or an empty n(z)")
    return RadialHistogram(np.linspace(low, high, bins + 1), weights, inside)


def block_count(count: int) -> int:
    return -(-count // CHUNK_ROWS)


def draw_randoms(
    footprint: Footprint, radial: RadialHistogram, count: int, seed: int, blocks: range
) -> Iterator[tuple[int, np.ndarray]]:
    """The first row, and the rows of RA, Dec and the radial coordinate, of these blocks of the catalogue."""
    by_pixel, by_bin = _cumulative(footprint.completeness), _cumulative(radial.weights)
    for block in blocks:
        first = block * CHUNK_ROWS
        draws = np.random.default_rng([seed, block]).random((min(CHUNK_ROWS, count - first), 5))
        which_pixel, dx, dy, which_bin, along = np.ascontiguousarray(draws.T)
        ra, dec = footprint.place(footprint.pixels[np.searchsorted(by_pixel, which_pixel, "right")], dx, dy)
        bins = np.searchsorted(by_bin, which_bin, "right")
        yield first, np.column_stack([ra, dec, radial.edges[bins] + along * np.diff(radial.edges)[bins]])


def _cumulative(weights: np.ndarray) -> np.ndarray:
    total = np.cumsum(weights)
    return total / total[-1]
