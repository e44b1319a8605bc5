"""Distributed nearest-grid-point assignment."""

from collections.abc import Iterator

import numpy as np

from .._ext import assignment
from ..parallel.routing import route_grouped
from ..parallel.slabs import Slabs
from ..parallel.team import Team
from ..tracers import Tracers
from .grid import Grid


def assign(team: Team, grid: Grid, slabs: Slabs, tracers: Tracers) -> np.ndarray:
    """The mass at this rank's nodes, as integers in `tracers.weight_unit`s. Positions are wrapped."""
    count, wide = tracers.summary.count, tracers.weighted
    mass = _assign(team, grid, slabs, tracers, np.int64 if wide else np.uint32)
    # Four bytes a cell hold any realistic count. The total tells if one of them overflowed.
    if not wide and count >= 2**32 and team.sum(int(mass.sum())) != count:
        del mass
        mass = _assign(team, grid, slabs, tracers, np.int64)
    return mass


def _assign(team: Team, grid: Grid, slabs: Slabs, tracers: Tracers, dtype: type) -> np.ndarray:
    slab = slabs.of(team.rank)
    with team.agreed():
        mass: np.ndarray = np.zeros((slab.stop - slab.start, *grid.shape[1:]), dtype)
    owner = slabs.owner(np.arange(slabs.planes))
    for chunk in tracers.chunks():
        weights = tracers.whole_weights(chunk) if tracers.weighted else None
        rows, counts = assignment.cells_by_rank(grid, chunk.positions, weights, owner, team.size)
        for arrived in route_grouped(team, rows, counts):
            assignment.deposit(mass.reshape(-1), arrived, slab.start * grid.plane_cells)
    return mass


def contrast_planes(mass: np.ndarray, mean: float, dtype: np.dtype) -> Iterator[np.ndarray]:
    """mass / mean − 1, plane by plane."""
    for plane in mass:
        delta = plane.astype(dtype)
        delta *= dtype.type(1 / mean)
        delta -= 1
        yield delta
