"""Scanning the smoothed field for candidates, without storing it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._ext import fft
from ..fft.transform import Transform
from ..mesh.bits import NodeSet
from ..mesh.field import Field
from .settings import SearchSettings

LEAST_BUDGET = 2**20
"""A rank holds this many candidates at once, or one for 256 of its cells if that is more."""


class _Lowest:
    """The lowest candidates that fit in a budget: all of those below `ceiling`."""

    def __init__(self, ceiling: float, budget: int) -> None:
        self.ceiling, self._budget = ceiling, budget
        self._parts, self._count = [np.empty(0, fft.CANDIDATE)], 0
        self._lock = threading.Lock()

    def add(self, found: np.ndarray) -> None:
        with self._lock:
            self._parts.append(found)
            self._count += len(found)
            if self._count > self._budget:
                values = np.concatenate([part["value"] for part in self._parts])
                values.partition(self._budget // 2)
                self.lower(np.nextafter(values[self._budget // 2], np.inf))
                self._budget = max(self._budget, self._count * 3 // 2)  # equal values are never parted

    def lower(self, ceiling: float) -> None:
        self.ceiling = min(self.ceiling, ceiling)
        self._parts = [np.concatenate([part[part["value"] < self.ceiling] for part in self._parts])]
        self._count = len(self._parts[0])

    def take(self, ceiling: float) -> np.ndarray:
        self.lower(ceiling)
        return self._parts.pop()


@contextmanager
def smoothed_candidates(
    field: Field, settings: SearchSettings, radius: float, following: float | None, blocked: NodeSet
) -> Iterator[Iterator[np.ndarray]]:
    """With its first two arguments, the FFT's source of `selection.Candidates`."""
    transform, sign = field.transform, settings.sign
    with transform.team.meter.phase("smoothing"):
        transform.prepare(field.spectrum, radius, sign)
        with transform.looking_ahead(field.spectrum, following, sign):
            yield candidate_bands(transform, blocked, sign * settings.void_delta)


def candidate_bands(transform: Transform, blocked: NodeSet, threshold: float) -> Iterator[np.ndarray]:
    """This rank's unblocked nodes below `threshold`, once `transform.prepare` has run. Collective.

    Usually there is one band. If a shallow threshold gives too many candidates, they come in bands of rising
    value, the same on all ranks. The spheres of one band block most of the next before it is scanned.
    """
    team, cells = transform.team, transform.grid.plane_cells
    budget = max(LEAST_BUDGET, transform.plane_count * cells // 256)
    floor, first_cell = -np.inf, transform.slab.start * cells

    def scan(passes: fft.Passes, planes: range, y_pass: bool, start: int, stop: int) -> None:
        found = passes.scan(planes, y_pass, start, stop, floor, lowest.ceiling, blocked.words, first_cell)
        if len(found):
            lowest.add(found)

    while floor < threshold:
        lowest = _Lowest(threshold, budget)
        with team.meter.phase("smoothing"), team.agreed():
            transform.scan(scan, y_pass=floor == -np.inf)  # it is made in place, for all bands
        floor = team.min(float(lowest.ceiling))
        yield lowest.take(floor)
