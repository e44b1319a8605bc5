"""Distributed nearest-grid-point assignment."""

from collections.abc import Iterator

import numpy as np

from .._ext import assignment
from ..data.grid import Grid
from ..data.tracers import Tracers
from ..parallel.routing import route_grouped
from ..parallel.slabs import Slabs
from ..parallel.team import Team


def assign(team: Team, grid: Grid, slabs: Slabs, tracers: Tracers) -> np.ndarray:
    """The mass at this rank's nodes, as integers in `tracers.weight_unit`s. Positions are wrapped."""
    count, wide = tracers.summary.count, tracers.weighted
    mass = _assign(team, grid, slabs, tracers, np.int64 if wide else np.uint32)
    # Four bytes a cell hold any realistic count. The total tells if one of them overflowed.
    if not wide and count >= 2**32 and team.sum(int(mass.sum())) != count:
        del mass
        mass = _assign(team, grid, slabs, tracers, np.int64)
    return mass


def assign_and_count(
    team: Team, grid: Grid, slabs: Slabs, tracers: Tracers, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """In one pass, the weight at this rank's nodes as reals, and the number of tracers that have any."""
    if not tracers.weighted:
        counts = assign(team, grid, slabs, tracers)
        return counts.astype(dtype), counts
    mass, counts = (_zeros(team, grid, slabs, kind) for kind in (np.int64, np.uint32))
    first = slabs.of(team.rank).start * grid.plane_cells
    for rows in _arrivals(team, grid, slabs, tracers):
        assignment.deposit(mass.reshape(-1), rows, first)
        assignment.deposit(counts.reshape(-1), rows[:, 0][rows[:, 1] != 0].reshape(-1, 1), first)
    tracers.total_weight = team.sum(int(mass.sum())) * tracers.weight_unit  # spares it a pass of its own
    weights = mass.astype(dtype)
    weights *= tracers.weight_unit
    return weights, counts


def _assign(team: Team, grid: Grid, slabs: Slabs, tracers: Tracers, dtype: type) -> np.ndarray:
    mass = _zeros(team, grid, slabs, dtype)
    for rows in _arrivals(team, grid, slabs, tracers):
        assignment.deposit(mass.reshape(-1), rows, slabs.of(team.rank).start * grid.plane_cells)
    return mass


def _zeros(team: Team, grid: Grid, slabs: Slabs, dtype: type) -> np.ndarray:
    with team.agreed():
        return np.zeros((slabs.sizes[team.rank], *grid.shape[1:]), dtype)


def _arrivals(team: Team, grid: Grid, slabs: Slabs, tracers: Tracers) -> Iterator[np.ndarray]:
    """Rows of (cell,) or (cell, weight), of the tracers in this rank's slab."""
    owner = slabs.owner(np.arange(slabs.planes))
    for chunk in tracers.chunks():
        weights = tracers.whole_weights(chunk) if tracers.weighted else None
        rows, counts = assignment.cells_by_rank(grid, chunk.positions, weights, owner, team.size)
        yield from route_grouped(team, rows, counts)


def contrast_planes(mass: np.ndarray, mean: float, dtype: np.dtype) -> Iterator[np.ndarray]:
    """mass / mean − 1, plane by plane."""
    for plane in mass:
        delta = np.empty(plane.shape, dtype)
        assignment.contrast(plane.reshape(-1), 1 / mean, delta.reshape(-1))
        yield delta
