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
from ..mesh.sparse import Flags, Sparse
from ..mesh.strips import Strip, Strips
from .grid import node_range, spanned_volume
from .resampling import Values, clouds, interpolated

_ENOUGH = 5.0
"""Randoms a cell. Half of the mean is then nearly three standard deviations away."""

_RUNGS = 6
"""Each has 2.8 times the cell volume of the last, so together they span a factor of 180 in density."""

_MEAN_WIDTH = 2.2  # of the cloud over which the local mean is taken, in cells
_ITERATIONS = 3
_FAR = 0.03  # of the local mean: no tracer that follows the randoms lies below this


@dataclass(frozen=True)
class Mask:
    inside: Flags
    far: Flags  # well clear of the randoms
    cells: int
    cellsize: float  # of the finest rung

    def outside(self) -> NodeSet:
        strips = self.inside.strips
        nodes = NodeSet(strips.grid, strips.slab)
        strips.team.threads.map(lambda x: nodes.add_plane(x, ~self.inside.plane(x)), strips.planes)
        return nodes


@dataclass
class Counts:
    """Of the randoms that have any weight."""

    field: Sparse | None  # at this rank's nodes, until the mask has used it
    total: int
    pairs: int  # ordered ones that share a cell


def find_mask(strips: Strips, counts: Counts, randoms: Summary) -> Mask:
    """Collective."""
    team, grid = strips.team, strips.grid
    rungs = [Strips(team, _rung(size, randoms)) for size in _cell_sizes(grid, counts, randoms)]
    densities: list[np.ndarray] = []
    for source, rung in zip([strips, *rungs], rungs, strict=False):
        finer, counts.field = counts.field or densities[-1], None
        densities.append(rung.stacked(clouds(finer, source, rung, rung.grid.cellsize[0]), np.float32))
    del finer
    fill = _refined(rungs[-1], densities.pop(), None)
    for rung, coarser in zip(rungs[-2::-1], rungs[::-1], strict=False):
        fill = _refined(rung, densities.pop(), interpolated(fill, coarser, rung))

    inside, far, fill_at = Flags(strips), Flags(strips), interpolated(fill, rungs[0], strips)
    first, last = node_range(grid, randoms)
    spanned = np.zeros(grid.shape[1:], bool)
    spanned[first[1] : last[1] + 1, first[2] : last[2] + 1] = True

    def mark(strip: Strip) -> int:
        values = fill_at(strip)
        flags = (values > 0.5) & spanned[strip.rows] & (first[0] <= strips.slab.start + strip.x <= last[0])
        inside[strip], far[strip] = flags, values < _FAR
        return int(np.count_nonzero(flags))

    return Mask(inside, far, team.sum(sum(strips.map(mark))), float(rungs[0].grid.cellsize[0]))


def _cell_sizes(grid: Grid, counts: Counts, randoms: Summary) -> list[float]:
    """Powers of √2, finest first."""
    total, pairs = counts.total, counts.pairs
    # The density around a typical random. Randoms on a lattice may share no cells.
    density = max(pairs / total / grid.cell_volume, total / spanned_volume(randoms, grid.cellsize))
    finest = math.ceil(2 / 3 * math.log2(_ENOUGH / 1.5 / density))
    allowed = math.ceil(2 * math.log2(1.4 * grid.cellsize.max()))  # also what bounds the memory
    return [2 ** (rung / 2) for rung in range(max(finest, allowed), max(finest + _RUNGS, allowed + 2))]


def _rung(size: float, randoms: Summary) -> Grid:
    first, last = np.floor(randoms.low / size) - 2, np.ceil(randoms.high / size) + 2
    nmesh = (last - first + 1).astype(np.int64)
    return Grid(nmesh, nmesh * size, (first + nmesh / 2) * size)


def _refined(rung: Strips, density: np.ndarray, coarser: Values | None) -> np.ndarray:
    """The density over its local mean, or the `coarser` rung's where this one has too few randoms.

    The mean is over the mask, which depends on the mean. The mask starts as everything and shrinks, and each
    turn more than halves the edge's error. From the other side, a mask that is too small can go on shrinking.
    """
    width = _MEAN_WIDTH * rung.grid.cellsize[0]
    randoms_nearby = rung.stacked(clouds(density, rung, rung, width), np.float32)
    cells_nearby: Values | None = None

    def mean(strip: Strip) -> np.ndarray:
        cells = np.float32(_MEAN_WIDTH**3) if cells_nearby is None else np.maximum(cells_nearby(strip), 1)
        return randoms_nearby[strip.at] / cells

    def share_inside(strip: Strip) -> np.ndarray:
        """Of each cell, roughly."""
        return np.clip(2 * density[strip.at] / np.maximum(mean(strip), 0.5) - 0.5, 0, 1)

    def finish(strip: Strip) -> None:
        local = mean(strip)
        own = density[strip.at] / np.maximum(local, _ENOUGH)
        density[strip.at] = own if coarser is None else np.where(local >= _ENOUGH, own, coarser(strip))

    for _ in range(_ITERATIONS):
        cells_nearby = clouds(rung.stacked(share_inside, np.float32), rung, rung, width)
    rung.map(finish)
    return density
