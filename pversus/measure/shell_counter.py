"""Streaming tracers past spheres: the counting under profiles, resizing and correlations.

Each slab's rank counts its tracers round the centres within reach. All sums are of integers, so they do not
depend on the ranks or the threads.
"""

import numpy as np

from .._ext import counting as kernel
from ..data.grid import Grid
from ..data.tracers import Chunk, Tracers
from ..mesh.delivery import deliver
from ..parallel.routing import Halo
from ..parallel.slabs import Slabs
from ..parallel.team import Team


class SpheresInReach:
    """Rank 0's `spheres`, rows of x, y, z and scale, on the ranks that they reach at `outer` scales.

    Making it is collective, and its methods are local. `images` are this rank's, measured from the corner of
    the grid, and `labels` has the label of each.
    """

    def __init__(
        self, team: Team, grid: Grid, spheres: np.ndarray, labels: np.ndarray, outer: float, periodic: bool
    ) -> None:
        self._team, self._grid = team, grid
        self._slabs = Slabs(int(grid.nmesh[0]), team.size)
        self._owner = self._slabs.owner(np.arange(self._slabs.planes))
        self.corner = np.array(grid.corner, np.float64)
        self.period = np.array(grid.boxsize if periodic else np.zeros(3), np.float64)
        largest = team.broadcast(spheres[:, 3].max(initial=0))

        rows = self.folded(np.ascontiguousarray(spheres[:, :3]), 5)
        rows[:, 3], rows[:, 4] = spheres[:, 3], labels
        rows = team.scatter(rows, self._slabs.owner(self._planes(rows)))
        halo = Halo(team, self._slabs, int(largest * outer / grid.cellsize[0]) + 2)
        rows = halo.extend(rows, self._planes(rows))

        low, high = self._region(periodic)
        self.images, source = _images(rows[:, :4], outer, low, high, self.period)
        self.labels = rows[source, 4].astype(np.int64)

    def folded(self, positions: np.ndarray, columns: int) -> np.ndarray:
        """Rows that start with `positions`, in the frame of the images."""
        rows = np.empty((len(positions), columns))
        kernel.fold(positions, self.corner, self.period, rows)
        return rows

    def ranks(self, points: np.ndarray) -> np.ndarray:
        """Those that count these folded points."""
        return self._owner[self._planes(points)] if self._team.size > 1 else np.zeros(len(points), np.int64)

    def _planes(self, rows: np.ndarray) -> np.ndarray:
        """What lies beyond a survey's mesh goes with its first or last plane."""
        return np.clip(rows[:, 0] / self._grid.cellsize[0], 0, self._slabs.planes - 1).astype(np.int64)

    def _region(self, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on the folded positions that this rank can receive."""
        slab, cell = self._slabs.of(self._team.rank), self._grid.cellsize
        low, high = (np.zeros(3), self.period.copy()) if periodic else np.outer([-np.inf, np.inf], np.ones(3))
        if slab.start > 0:
            low[0] = slab.start * cell[0]
        if slab.stop < self._slabs.planes:
            high[0] = slab.stop * cell[0]
        return low - 1e-3 * cell, high + 1e-3 * cell


class ShellCounter:
    """Counts round rank 0's `spheres`, which are rows of x, y, z and scale. Methods are collective.

    Shell j holds squared distances in (edges2[j - 1], edges2[j]], in units of the scale. Spheres of one
    label share a row of counts, and `labels` are those of this rank's rows. In a periodic box, a shell that
    meets itself counts every image of a tracer. `bins` divide the cosine to the line of sight.
    """

    def __init__(
        self,
        team: Team,
        grid: Grid,
        spheres: np.ndarray,
        labels: np.ndarray,
        edges2: np.ndarray,
        periodic: bool,
        bins: int = 1,
    ) -> None:
        self._team, self._row_shape = team, (len(edges2) + 1, bins)
        self._near = SpheresInReach(team, grid, spheres, labels, np.sqrt(edges2[-1]), periodic)
        images = self._near.images
        self.labels, row = np.unique(self._near.labels, return_inverse=True)
        self._centres = images[:, :3] + self._near.corner
        self._kernel = kernel.Shells(images, row.astype(np.int64), edges2, bins) if len(images) else None

    def sights(self, los: np.ndarray | None) -> np.ndarray:
        """A unit vector for each sphere on this rank: along `los`, or else away from the origin. Local."""
        vectors = self._centres.copy() if los is None else np.tile(los, (len(self._centres), 1))
        vectors[~vectors.any(axis=1), 2] = 1
        x, y, z = vectors.T
        return vectors / np.sqrt(x * x + y * y + z * z)[:, None]

    def count(
        self,
        tracers: Tracers,
        unit: float,
        sights: np.ndarray | None = None,
        mesh: np.ndarray | None = None,
    ) -> np.ndarray:
        """This rank's part of the weight, in `unit`s, by label, shell and bin of the cosine to `sights`.

        It also adds the weights to any coarse `mesh` over the periodic box.
        """
        team, near = self._team, self._near
        counts = np.zeros((team.threads.count, len(self.labels), *self._row_shape), np.int64)
        meshes = None if mesh is None else np.zeros((team.threads.count, *mesh.shape), np.int64)

        def address(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
            points = near.folded(chunk.positions, 3 + tracers.weighted)
            if tracers.weighted:
                points.view(np.int64)[:, 3] = np.rint((1 if chunk.weights is None else chunk.weights) / unit)
            return points, near.ranks(points)

        def add(thread: int, points: np.ndarray) -> None:
            if self._kernel is not None:
                self._kernel.add(points, counts[thread], sights)
            if meshes is not None:
                kernel.tally(points, near.period / meshes.shape[1:], meshes[thread])

        deliver(tracers, address, add)
        if mesh is not None and meshes is not None:
            mesh += meshes.sum(axis=0)
        for other in counts[1:]:
            counts[0] += other
        return counts[0, :, :-1]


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
