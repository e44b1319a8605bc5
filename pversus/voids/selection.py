"""The greedy choice of spheres, in rounds of halo exchanges. ext/selection/selection.hpp has the rule."""

import numpy as np

from ..data.spheres import SPHERE, order_of, planes_of, planes_within, records
from ..mesh.bits import NodeSet
from ..mesh.field import Field
from ..parallel.routing import Halo
from .candidates import candidate_bands
from .contests import Contests
from .settings import Settings


class Search:
    """`spheres` are those centred in this rank's slab, in order, after `level` radii. Collective."""

    def __init__(self, field: Field, settings: Settings) -> None:
        self._field, self._settings = field, settings
        self._team, self._grid = field.transform.team, field.grid
        self.radii = settings.searched_radii(field.grid)
        self.spheres, self.level = np.empty(0, SPHERE), 0
        overlap = settings.void_overlap
        self._apart = overlap is False
        self._fraction = None if isinstance(overlap, bool) else overlap
        with self._team.agreed():
            self._blocked = NodeSet(field.grid, field.transform.slab)
            self._blocked.reset(field.outside)

    def resume(self, spheres: np.ndarray, level: int) -> None:
        self.spheres, self.level = spheres, level
        self._block(self._within(self.radii[0], spheres))

    def next_radius(self) -> None:
        team, transform, settings = self._team, self._field.transform, self._settings
        spectrum, sign = self._field.spectrum, settings.sign
        following = float(self.radii[self.level + 1]) if self.level + 1 < len(self.radii) else None
        if self._apart:  # the room that a sphere needs has shrunk
            with team.meter.phase("selection"):
                self._blocked.reset(self._field.outside)
                self._block(self._touching())
        with team.meter.phase("smoothing"):
            transform.prepare(spectrum, self._radius, sign)
            with transform.looking_ahead(spectrum, following, sign), team.meter.phase("selection"):
                for band in candidate_bands(transform, self._blocked, sign * settings.void_delta):
                    self._select(band)
        self.level += 1

    @property
    def _radius(self) -> float:
        return float(self.radii[self.level])

    def _select(self, candidates: np.ndarray) -> None:
        team, grid, radius = self._team, self._grid, self._radius
        conflict_range = radius if self._settings.void_overlap is True else 2 * radius
        contest = Contests(team.threads, self._blocked, candidates, radius)
        reach = planes_within(grid, conflict_range) + int(contest.bin_cells[0])
        halo = Halo(team, self._field.transform.slabs, reach)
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
        halo = Halo(self._team, self._field.transform.slabs, planes_within(self._grid, length))
        return halo.extend(spheres, planes_of(self._grid, spheres))

    def _block(self, spheres: np.ndarray) -> None:
        clearance = self.radii[min(self.level, len(self.radii) - 1)] if self._apart else 0.0
        for level in np.unique(spheres["level"]):
            cells = spheres["cell"][spheres["level"] == level]
            self._blocked.add_balls(
                self._team.threads, cells, self.radii[level] + clearance, surface_too=not self._apart
            )
