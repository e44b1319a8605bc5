"""Pairs of centres and tracers in bins of separation and angle, by the region of the centre."""

from typing import NamedTuple

import numpy as np

from ..data.grid import Grid
from ..data.tracers import Chunk, Tracers
from ..parallel.team import Team
from .correlation_settings import CorrelationSettings
from .shell_counter import ShellCounter


class Pairs(NamedTuple):
    by_region: np.ndarray  # (regions, s, μ)
    mesh: np.ndarray | None  # the tracers' weight in coarse cells


class PairCounter:
    """`spheres`, rows of x, y, z and scale, and the `region` of each are rank 0's. Methods are collective.

    With `los` the box is periodic. Without, the line of sight is the direction of the centre.
    """

    def __init__(
        self,
        team: Team,
        grid: Grid,
        spheres: np.ndarray,
        region: np.ndarray,
        regions: int,
        settings: CorrelationSettings,
        los: np.ndarray | None,
    ) -> None:
        self._team, self.shape = team, (regions, len(settings.s_edges) - 1, settings.nmu)
        # Shells hold their outer edge, and bins their inner one. The shell below the first bin is dropped,
        # and with it a void's pair with itself.
        edges2 = np.nextafter(np.square(settings.s_edges), -1)
        if settings.auto:
            edges2[0] = max(edges2[0], 0)
        self._counter = ShellCounter(team, grid, spheres, region, edges2, los is not None, settings.nmu)
        self._sights = self._counter.sights(los)
        self._crowding = team.broadcast(
            _most_within_reach(spheres, settings.s_edges[-1], grid, los is not None)
        )

    def count(self, tracers: Tracers, mesh_shape: np.ndarray | None = None) -> Pairs:
        """The same on every rank."""
        unit = self.unit(tracers)
        mesh = None if mesh_shape is None else np.zeros(mesh_shape, np.int64)
        labels, counts = self.count_own(tracers, unit, mesh)
        if len(counts) < self.shape[0]:
            own, counts = counts, np.zeros(self.shape, np.int64)
            counts[labels] = own
        return Pairs(self._team.sum(counts) * unit, None if mesh is None else self._team.sum(mesh) * unit)

    def unit(self, tracers: Tracers) -> float:
        """A tracer adds to a sum once for each centre near it, and the sum must still fit in an int64."""
        return float(tracers.weight_unit * (2 ** self._crowding.bit_length() if tracers.weighted else 1))

    def count_own(
        self, tracers: Tracers, unit: float, mesh: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The regions that reach this rank, and its part of their pairs in `unit`s."""
        return self._counter.labels, self._counter.count(tracers, unit, self._sights, mesh)[:, 1:]


def as_tracers(team: Team, spheres: np.ndarray) -> Tracers:
    """Rank 0's centres, to be paired with others."""
    parts = np.array_split(np.ascontiguousarray(spheres[:, :3]), 4 * team.threads.count)
    return Tracers(team, lambda: map(Chunk, parts), "the voids", weighted=False)


def _most_within_reach(spheres: np.ndarray, outer: float, grid: Grid, periodic: bool) -> int:
    """A bound on the spheres that hold any one point: it lies in one cell, and they in the 27 around."""
    if not len(spheres):
        return 0
    reach = outer * spheres[:, 3].max()
    if periodic:
        cells = np.clip(grid.boxsize // reach, 1, 128).astype(np.int64)
        at = np.floor((spheres[:, :3] - grid.corner) / grid.boxsize * cells).astype(np.int64) % cells
    else:  # whatever the padding of the mesh
        at = np.floor(spheres[:, :3] / reach + 1e-9).astype(np.int64)
    # Cells far apart may share a number, which only loosens the bound.
    return 27 * int(np.unique(at @ [2**42, 2**21, 1], return_counts=True)[1].max())
