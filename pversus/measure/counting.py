"""Tracers counted in shells round centres, with the same bits on any number of ranks.

Each slab's rank counts its tracers round the centres within reach. The sums, which are integers, then go
to the centre's home: the ranks share the catalogue in its own order, in blocks that do not depend on
how many ranks there are.
"""

from typing import NamedTuple

import numpy as np

from .._ext import counting as kernel
from ..data.grid import Grid
from ..data.tracers import Tracers
from ..parallel.routing import Halo, route
from ..parallel.slabs import Slabs
from ..parallel.team import Team

_MOST_BLOCKS = 4096
_SMALLEST_BLOCK = 64


class Weights(NamedTuple):
    """The tracers' weight, and what it would be without clustering: (centres, shells) each."""

    found: np.ndarray
    expected: np.ndarray


class ShellCounts(NamedTuple):
    """For this rank's run of centres, which starts at a multiple of `block`."""

    block: int
    scale: np.ndarray
    shell: Weights
    within: Weights


def count_in_shells(
    team: Team,
    grid: Grid,
    position: np.ndarray | None,
    scale: np.ndarray | None,
    edges: np.ndarray,
    data: Tracers,
    randoms: Tracers | None,
    volume: float,
) -> ShellCounts:
    """Collective. `position` and `scale` are rank 0's; `edges` are the shells' outer radii, ascending.

    A centre's shells are `edges` times its `scale`, and hold their outer edge. Without randoms the box is
    periodic, and a shell that meets itself round it counts every image of a tracer.
    """
    spheres = np.empty((0, 4))
    if team.is_root and position is not None and scale is not None:
        spheres = np.column_stack([np.reshape(position, (-1, 3)), scale]).astype(np.float64)
    counter = _Counter(team, grid, spheres, np.array(edges, np.float64), periodic=randoms is None)
    found, found_within = counter.count(data)
    if randoms is None:
        density = data.total_weight / volume
        expected_within = density * 4 * np.pi / 3 * (counter.home_scale[:, None] * edges) ** 3
        expected = np.diff(expected_within, prepend=0)
    else:
        alpha = data.total_weight / randoms.total_weight
        expected, expected_within = (alpha * weights for weights in counter.count(randoms))
    return ShellCounts(
        counter.block, counter.home_scale, Weights(found, expected), Weights(found_within, expected_within)
    )


class _Counter:
    def __init__(
        self, team: Team, grid: Grid, spheres: np.ndarray, edges: np.ndarray, periodic: bool
    ) -> None:
        self._team, self._grid, self._shells = team, grid, len(edges)
        self._slabs = Slabs(int(grid.nmesh[0]), team.size)
        self._period = np.array(grid.boxsize if periodic else np.zeros(3), np.float64)
        total, largest = team.broadcast((len(spheres), spheres[:, 3].max(initial=0)))

        self.block = max(_SMALLEST_BLOCK, -(-total // _MOST_BLOCKS))
        self._homes = Slabs(-(-total // self.block), team.size)
        self._first = int(self._homes.edges[team.rank]) * self.block
        numbers = np.arange(len(spheres))
        self.home_scale = team.scatter(spheres[:, 3], self._homes.owner(numbers // self.block))

        rows = self._folded(np.ascontiguousarray(spheres[:, :3]), 5)
        rows[:, 3], rows[:, 4] = spheres[:, 3], numbers
        rows = team.scatter(rows, self._slabs.owner(self._planes(rows)))
        halo = Halo(team, self._slabs, int(largest * edges[-1] / grid.cellsize[0]) + 2)
        rows = halo.extend(rows, self._planes(rows))

        low, high = self._region(periodic)
        images, source = _images(rows[:, :4], edges[-1], low, high, self._period)
        used, source = np.unique(source, return_inverse=True)
        self._numbers = rows[used, 4].astype(np.int64)
        self._index = _index(images, source, edges, low, high) if len(images) else None

    def count(self, tracers: Tracers) -> tuple[np.ndarray, np.ndarray]:
        """The weight in each shell, and within it, round this rank's run of centres."""
        team, unit = self._team, tracers.weight_unit
        counts = np.zeros((len(self._numbers), self._shells), np.int64)
        owner = self._slabs.owner(np.arange(self._slabs.planes))
        for chunk in tracers.chunks():
            points = self._folded(chunk.positions, 3 + tracers.weighted)
            if tracers.weighted:
                points.view(np.int64)[:, 3] = tracers.whole_weights(chunk)
            for arrived in route(team, points, owner[self._planes(points)]) if team.size > 1 else [points]:
                if self._index is not None:
                    self._index.add(
                        arrived, arrived.view(np.int64)[:, 3] if tracers.weighted else None, counts
                    )
        totals = np.zeros((len(self.home_scale), self._shells), np.int64)
        rows = np.column_stack([self._numbers, counts])[counts.any(axis=1)]
        for arrived in route(team, rows, self._homes.owner(rows[:, 0] // self.block)):
            np.add.at(totals, arrived[:, 0] - self._first, arrived[:, 1:])
        return totals * unit, np.cumsum(totals, axis=1) * unit

    def _folded(self, positions: np.ndarray, columns: int) -> np.ndarray:
        rows = np.empty((len(positions), columns))
        kernel.fold(positions, np.array(self._grid.corner, np.float64), self._period, rows)
        return rows

    def _planes(self, rows: np.ndarray) -> np.ndarray:
        """What lies beyond a survey's mesh goes with its first or last plane."""
        return np.clip(rows[:, 0] / self._grid.cellsize[0], 0, self._slabs.planes - 1).astype(np.int64)

    def _region(self, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on the folded positions that this rank can receive."""
        slab, cell = self._slabs.of(self._team.rank), self._grid.cellsize
        low, high = (
            (np.zeros(3), self._period.copy()) if periodic else np.outer([-np.inf, np.inf], np.ones(3))
        )
        if slab.start > 0:
            low[0] = slab.start * cell[0]
        if slab.stop < self._slabs.planes:
            high[0] = slab.stop * cell[0]
        return low - 1e-3 * cell, high + 1e-3 * cell


def _images(
    spheres: np.ndarray, outer: float, low: np.ndarray, high: np.ndarray, period: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The periodic copies of `spheres` that reach between `low` and `high`, and the row each is a copy of."""
    source = np.arange(len(spheres))
    for axis in range(3):
        reach = spheres[:, 3] * outer
        turns = int(reach.max(initial=0) / period[axis]) + 2 if period[axis] else 0
        centres = spheres[:, axis, None] + np.arange(-turns, turns + 1) * period[axis]
        rows, turn = np.nonzero(
            (centres + reach[:, None] > low[axis]) & (centres - reach[:, None] < high[axis])
        )
        spheres, source = spheres[rows], source[rows]
        spheres[:, axis] = centres[rows, turn]
    return spheres, source


def _index(
    spheres: np.ndarray, rows: np.ndarray, edges: np.ndarray, low: np.ndarray, high: np.ndarray
) -> kernel.ShellIndex:
    reach = 1.001 * spheres[:, 3:] * edges[-1]
    low = np.maximum(low, (spheres[:, :3] - reach).min(axis=0))
    high = np.minimum(high, (spheres[:, :3] + reach).max(axis=0))
    # Finer cells would test fewer spheres in vain, but their lists would fall out of the cache.
    cell = 0.4 * np.cbrt(np.mean(reach**3))
    while np.ceil((high - low) / cell).prod() > 64 * len(spheres):
        cell *= 1.25
    shape = np.ceil((high - low) / cell).astype(np.int64)
    return kernel.ShellIndex(spheres, rows.astype(np.int64), edges, low, high, shape)
