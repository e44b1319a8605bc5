"""The greedy choice of spheres, in rounds of halo exchanges. ext/selection/selection.hpp has the rule."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager

import numpy as np

from ..data.decomposition import Decomposition
from ..data.spheres import SPHERE, order_of, planes_of, records
from ..mesh.bits import NodeSet
from .contests import Contests
from .settings import SearchSettings

Candidates = Callable[[float, float | None, NodeSet], AbstractContextManager[Iterable[np.ndarray]]]
"""From a radius, the next one and the blocked nodes to this rank's candidates, in bands of rising value."""


class Search:
    """`spheres` are those centred in this rank's slab, in order, after `level` radii. Collective."""

    def __init__(
        self, parts: Decomposition, candidates: Candidates, settings: SearchSettings, outside: NodeSet | None
    ) -> None:
        self._parts, self._candidates, self._settings, self._outside = parts, candidates, settings, outside
        self._team, self._grid = parts.team, parts.grid
        self.radii = settings.searched_radii(parts.grid)
        self.spheres, self.level = np.empty(0, SPHERE), 0
        overlap = settings.void_overlap
        self._apart = overlap is False
        self._fraction = None if isinstance(overlap, bool) else overlap
        with self._team.agreed():
            self._blocked = NodeSet(parts.grid, parts.slab)
            self._blocked.reset(outside)

    def resume(self, spheres: np.ndarray, level: int) -> None:
        self.spheres, self.level = spheres, level
        self._block(self._within(self.radii[0], spheres))

    def next_radius(self) -> None:
        following = float(self.radii[self.level + 1]) if self.level + 1 < len(self.radii) else None
        if self._apart:  # the room that a sphere needs has shrunk
            with self._team.meter.phase("selection"):
                self._blocked.reset(self._outside)
                self._block(self._touching())
        with (
            self._candidates(self._radius, following, self._blocked) as bands,
            self._team.meter.phase("selection"),
        ):
            for band in bands:
                self._select(band)
        self.level += 1

    @property
    def _radius(self) -> float:
        return float(self.radii[self.level])

    def _select(self, candidates: np.ndarray) -> None:
        team, grid, radius = self._team, self._grid, self._radius
        conflict_range = radius if self._settings.void_overlap is True else 2 * radius
        contest = Contests(team.threads, self._blocked, candidates, radius)
        halo = self._parts.halo(conflict_range, int(contest.bin_cells[0]))
        accepted = [self.spheres]
        news = self._touching() if self._fraction is not None else self.spheres[:0]
        while True:
            if self._fraction is not None:
                contest.share_with(news, self.radii)
            contest.drop_rejected(self._fraction or 0.0)
            if not team.any(contest.undecided):
                break
            team.meter.current.rounds += 1
            fronts = contest.fronts()
            winners = contest.winners(
                halo.extend(fronts, planes_of(grid, fronts)), len(fronts), conflict_range
            )
            accepted.append(records(winners, level=self.level))
            news = halo.extend(accepted[-1], planes_of(grid, winners))
            self._block(news)
        spheres = np.concatenate(accepted)
        self.spheres = spheres[order_of(spheres)]

    def _touching(self) -> np.ndarray:
        """The spheres so far that a new one in this slab could touch."""
        return self._within(self.radii[0] + self._radius, self.spheres)

    def _within(self, length: float, spheres: np.ndarray) -> np.ndarray:
        return self._parts.halo(length).extend(spheres, planes_of(self._grid, spheres))

    def _block(self, spheres: np.ndarray) -> None:
        clearance = self.radii[min(self.level, len(self.radii) - 1)] if self._apart else 0.0
        for level in np.unique(spheres["level"]):
            cells = spheres["cell"][spheres["level"] == level]
            self._blocked.add_balls(
                self._team.threads, cells, self.radii[level] + clearance, surface_too=not self._apart
            )
