"""Density profiles stacked over voids."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checked
from ..data.grid import Grid
from ..data.tracers import Tracers
from ..errors import InputError
from ..parallel.team import Team
from ..theory.profiles import Profiles
from .centres import choose_centres
from .found_and_expected import Weights, count_in_shells
from .sample import Sample

_MOST_BOX_SIDES = 3
"""How far a profile may extend. The periodic images to visit grow as the cube of this."""

_MOST_BINS = 10_000


def stack_profiles(sample: Sample, arguments: Mapping[str, Any]) -> Profiles:
    """From the arguments of `Result.profiles`. Collective; every rank gets the result."""
    team, result, tracers = sample.team, sample.result, sample.tracers
    options = {name: arguments[name] for name in ("radius_bins", "r_max", "nbins")}
    with team.meter.phase("profiles"):
        voids = choose_centres(sample, arguments.get("centres"), arguments.get("radii"))
        found = measure_profiles(team, result.grid, *voids, *tracers, result.volume, **options)
    return replace(found, pair_with=sample.pair_with)


def measure_profiles(
    team: Team,
    grid: Grid,
    position: np.ndarray | None,
    radius: np.ndarray | None,
    data: Tracers,
    randoms: Tracers | None,
    volume: float,
    *,
    radius_bins: int | ArrayLike | None = None,
    r_max: float = 3.0,
    nbins: int = 30,
) -> Profiles:
    """Stack rank 0's voids in `nbins` shells out to `r_max` radii. Collective; every rank gets the result.

    `radius_bins` is the edges of the bins of void radius, or the most bins to make, about equally full.
    The default is one stack of all the voids.
    """
    with team.agreed():
        r_max, nbins = checked.number("r_max", r_max, 0.001), checked.whole("nbins", nbins, 1)
        bins = _checked_bins(radius_bins)
        if max(nbins, bins if isinstance(bins, int) else len(bins) - 1) > _MOST_BINS:
            raise InputError(f"nbins and radius_bins are limited to {_MOST_BINS} bins")
    team.require_same(r_max=r_max, nbins=nbins, radius_bins=bins)
    radius = np.asarray(radius if team.is_root and radius is not None else [], np.float64)
    radius_edges = np.array(team.broadcast(_equally_full(radius, bins)) if isinstance(bins, int) else bins)
    wanted = (radius_edges[0] <= radius) & (radius <= radius_edges[-1])
    position, radius = (position[wanted] if position is not None and team.is_root else None), radius[wanted]
    reach = r_max * team.broadcast(radius.max(initial=0))
    if reach > _MOST_BOX_SIDES * (grid.boxsize.min() if randoms is None else grid.boxsize.max()):
        raise InputError(
            f"r_max = {r_max:g} takes the largest void's profile to {reach:.4g} Mpc/h, over "
            f"{_MOST_BOX_SIDES} times the box's side. It is in units of the void radius."
        )

    r_edges = r_max * np.arange(nbins + 1) / nbins
    mine = count_in_shells(team, grid, position, radius, r_edges[1:], data, randoms, volume)
    stacks, stack = len(radius_edges) - 1, _stack_of(mine.scale, radius_edges)
    # Blocks are summed one by one and then in order, so that the rounding is the same on any ranks.
    starts = range(0, len(stack), mine.block)
    sums = np.zeros((len(starts), stacks, 2, 5, nbins))
    for block_sums, start in zip(sums, starts, strict=True):
        rows = slice(start, start + mine.block)
        terms = [_terms(weights, mine.scale, rows) for weights in (mine.shell, mine.within)]
        np.add.at(block_sums, stack[rows], np.stack(terms, axis=1))
    total = team.gather(sums).sum(axis=0)

    stack = _stack_of(radius, radius_edges)
    counts = np.bincount(stack, minlength=stacks)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_radius = np.bincount(stack, radius, stacks) / counts
        shell, within = _contrast(total[:, 0], counts), _contrast(total[:, 1], counts)
    density = data.summary.count / volume
    return team.broadcast(Profiles(r_edges, radius_edges, mean_radius, counts, *shell, *within, density))


def _checked_bins(radius_bins: int | ArrayLike | None) -> int | list[float]:
    if radius_bins is None:
        return 1
    if np.isscalar(radius_bins):
        return checked.whole("radius_bins as a number of bins", radius_bins, 1)
    edges = checked.values("radius_bins", radius_bins)
    is_descending = edges.ndim == 1 and (np.diff(edges) < 0).all()  # as input_radii are
    return checked.rising("radius_bins", (edges[::-1] if is_descending else edges).tolist()).tolist()


def _equally_full(radius: np.ndarray, bins: int) -> np.ndarray:
    """Many voids share a radius, so there may be fewer bins than asked for. None is empty."""
    if not radius.size:
        return np.array([0, np.inf])
    values, counts = np.unique(radius, return_counts=True)
    bin_of_value = (np.cumsum(counts) - counts / 2) * bins // radius.size
    return np.append(values[np.diff(bin_of_value, prepend=-1) > 0], values[-1])


def _stack_of(radius: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.searchsorted(edges[1:-1], radius, side="right")


def _terms(weights: Weights, radius: np.ndarray, rows: slice) -> np.ndarray:
    """What a ratio of sums and its error need. Dividing by R³ makes every void in a box count alike."""
    cube = (radius[rows] * radius[rows] * radius[rows])[:, None]
    found, expected = weights.found[rows] / cube, weights.expected[rows] / cube
    return np.stack([found, expected, found * found, found * expected, expected * expected], axis=1)


def _contrast(sums: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    found, expected, found2, product, expected2 = sums.transpose(1, 0, 2)
    ratio = np.where(expected > 0, found / expected, np.nan)
    scatter = np.maximum(found2 - 2 * ratio * product + ratio**2 * expected2, 0)
    correction = np.where(counts > 1, counts / (counts - 1), np.nan)[:, None]
    return ratio - 1, np.sqrt(correction * scatter) / expected
