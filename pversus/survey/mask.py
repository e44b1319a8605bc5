"""A survey's mask: where the randoms' density exceeds half of its local mean.

Half is what a smoothed step has at the step, so the edge is in the right place at any density. The density
is measured on a ladder of cell sizes, and each place takes the finest whose cells hold enough randoms there.
The ladder depends on the randoms and not on the mesh, except that it ends above the mesh's own cell.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..data.grid import Grid
from ..data.tracers import Summary
from ..mesh.bits import NodeSet
from ..parallel.slabs import Slabs
from ..parallel.team import Team
from .grid import node_range, spanned_volume
from .resampling import clouds, interpolated, interpolated_planes

_ENOUGH = 5.0
"""Randoms a cell. Half of the mean is then nearly three standard deviations away."""

_RUNGS = 6
"""Each has 2.8 times the cell volume of the last, so together they span a factor of 180 in density."""

_MEAN_WIDTH = 2.2  # of the cloud over which the local mean is taken, in cells
_ITERATIONS = 3
_FAR = 0.03  # of the local mean: no tracer that follows the randoms lies below this


@dataclass(frozen=True)
class Mask:
    outside: NodeSet
    far: NodeSet  # well clear of the randoms
    cells: int
    cellsize: float  # of the finest rung


def find_mask(team: Team, grid: Grid, counts: np.ndarray, randoms: Summary) -> Mask:
    """From the number of randoms at this rank's nodes. Collective."""
    rungs = [_rung(size, randoms) for size in _cell_sizes(team, grid, counts, randoms)]
    densities = []
    for source, rung in zip([grid, *rungs], rungs, strict=False):
        densities.append(counts := clouds(team, counts, source, rung, rung.cellsize[0]))
    del counts
    fill = _refined(team, rungs[-1], densities.pop(), None)
    for rung, coarser in zip(rungs[-2::-1], rungs[::-1], strict=False):
        fill = interpolated(team, fill, coarser, rung)
        fill = _refined(team, rung, densities.pop(), fill)

    slab = Slabs(grid.shape[0], team.size).of(team.rank)
    outside, far, cells = NodeSet(grid, slab), NodeSet(grid, slab), 0
    first, last = node_range(grid, randoms)
    spanned = np.zeros(grid.shape[1:], bool)
    spanned[first[1] : last[1] + 1, first[2] : last[2] + 1] = True
    for x, plane in enumerate(interpolated_planes(team, fill, rungs[0], grid)):
        plane = np.ascontiguousarray(plane)
        inside = (plane > 0.5) & spanned & (first[0] <= slab.start + x <= last[0])
        outside.add_plane(x, ~inside)
        far.add_plane(x, plane < _FAR)
        cells += int(np.count_nonzero(inside))
    return Mask(outside, far, team.sum(cells), float(rungs[0].cellsize[0]))


def _cell_sizes(team: Team, grid: Grid, counts: np.ndarray, randoms: Summary) -> list[float]:
    """Powers of √2, finest first."""
    total = team.sum(int(counts.sum()))
    pairs = team.sum(sum(int(np.square(plane, dtype=np.int64).sum()) for plane in counts)) - total
    # The density around a typical random. Randoms on a lattice may share no cells.
    density = max(pairs / total / grid.cell_volume, total / spanned_volume(randoms, grid.cellsize))
    finest = math.ceil(2 / 3 * math.log2(_ENOUGH / 1.5 / density))
    allowed = math.ceil(2 * math.log2(1.4 * grid.cellsize.max()))  # also what bounds the memory
    return [2 ** (rung / 2) for rung in range(max(finest, allowed), max(finest + _RUNGS, allowed + 2))]


def _rung(size: float, randoms: Summary) -> Grid:
    first, last = np.floor(randoms.low / size) - 2, np.ceil(randoms.high / size) + 2
    nmesh = (last - first + 1).astype(np.int64)
    return Grid(nmesh, nmesh * size, (first + nmesh / 2) * size)


def _refined(team: Team, rung: Grid, density: np.ndarray, coarser: np.ndarray | None) -> np.ndarray:
    """The density over its local mean, or the `coarser` rung's where this one has too few randoms.

    The mean is over the mask, which depends on the mean. The mask starts as everything and shrinks, and each
    turn more than halves the edge's error. From the other side, a mask that is too small can go on shrinking.
    """
    width = _MEAN_WIDTH * rung.cellsize[0]
    randoms_nearby = clouds(team, density, rung, rung, width)
    mean = randoms_nearby / np.float32(_MEAN_WIDTH**3)
    for _ in range(_ITERATIONS):
        for plane, own in zip(mean, density, strict=True):
            # About the share of the cell that is inside.
            np.clip(2 * own / np.maximum(plane, 0.5) - 0.5, 0, 1, out=plane)
        mean = clouds(team, mean, rung, rung, width)
        np.divide(randoms_nearby, np.maximum(mean, 1, out=mean), out=mean)
    for x, plane in enumerate(mean):
        own = density[x] / np.maximum(plane, _ENOUGH)
        density[x] = own if coarser is None else np.where(plane >= _ENOUGH, own, coarser[x])
    return density
