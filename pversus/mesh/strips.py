"""A slab cut into strips: the pieces of planes that threads work on, which fit in a core's cache."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..data.grid import Grid
from ..parallel.slabs import Slabs
from ..parallel.team import Team

T = TypeVar("T")

STRIP_CELLS = 2**18
_BATCH_BYTES = 2**25


class Strip(NamedTuple):
    number: int  # within the slab
    x: int  # the local plane
    rows: slice
    shape: tuple[int, int]

    @property
    def cells(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def at(self) -> tuple[int, slice]:
        """The index into an array of the slab's planes."""
        return self.x, self.rows


class Strips:
    """The cuts depend on the grid alone, so what is computed by strips is the same on any ranks and threads.

    The methods are local, and call their functions on the rank's threads.
    """

    def __init__(self, team: Team, grid: Grid) -> None:
        self.team, self.grid = team, grid
        self.slabs = Slabs(grid.shape[0], team.size)
        self.slab = self.slabs.of(team.rank)
        self.planes = range(self.slab.stop - self.slab.start)
        self.cells = len(self.planes) * grid.plane_cells
        _, ny, nz = grid.shape
        self.cuts = row_cuts(ny, grid.plane_cells)
        self._all = [
            Strip(x * len(self.cuts) + i, x, rows, (rows.stop - rows.start, nz))
            for x in self.planes
            for i, rows in enumerate(self.cuts)
        ]

    def __len__(self) -> int:
        return len(self._all)

    def of(self, planes: range) -> list[Strip]:
        return self._all[planes.start * len(self.cuts) : planes.stop * len(self.cuts)]

    def map(self, work: Callable[[Strip], T], planes: range | None = None) -> list[T]:
        return self.team.threads.map(work, self._all if planes is None else self.of(planes))

    def stacked(self, values: Callable[[Strip], np.ndarray], dtype: DTypeLike) -> np.ndarray:
        """The whole slab."""
        slab = np.empty((len(self.planes), *self.grid.shape[1:]), dtype)
        self.map(lambda strip: np.copyto(slab[strip.at], values(strip)))
        return slab

    def filled(
        self, fill: Callable[[Strip, np.ndarray], object], dtype: DTypeLike, planes: range | None = None
    ) -> Iterator[np.ndarray]:
        """New planes, made a few at a time by `fill(strip, its part of the plane)`."""
        planes, step = self.planes if planes is None else planes, self._planes_at_once(dtype)

        def fill_part(strip: Strip) -> None:
            fill(strip, batch[strip.x][strip.rows])

        for start in range(0, len(planes), step):
            batch = {x: np.empty(self.grid.shape[1:], dtype) for x in planes[start : start + step]}
            self.map(fill_part, planes[start : start + step])
            yield from batch.values()

    def consume(self, planes: Iterable[np.ndarray], work: Callable[[Strip, np.ndarray], T]) -> list[T]:
        """`work(strip, its part of the plane)` for all the slab's planes, taken a few at a time."""
        numbered, results = enumerate(planes), []

        def use_part(strip: Strip) -> T:
            return work(strip, batch[strip.x][strip.rows])

        while batch := dict(islice(numbered, self._planes_at_once(np.float32))):
            results += self.map(use_part, range(min(batch), max(batch) + 1))
        return results

    def _planes_at_once(self, dtype: DTypeLike) -> int:
        """A lone thread's plane stays in its cache. Several threads wait for each other after each batch."""
        fitting = _BATCH_BYTES // (self.grid.plane_cells * np.dtype(dtype).itemsize)
        return max(1, min(8 * (self.team.threads.count - 1), fitting))


def row_cuts(rows: int, cells: int) -> list[slice]:
    """So many rows in even runs, each with at most about STRIP_CELLS of so many cells."""
    step = -(-rows // -(-cells // STRIP_CELLS))
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]
