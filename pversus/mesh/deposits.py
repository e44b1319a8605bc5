"""Two ways to hold the tracers that arrive in a slab: as lists while they are few, or added up by cell.

Any thread may `receive` rows of ext/assignment.pyx, and afterwards ask for a strip's flat `mass` or `counts`.
"""

import numpy as np

from .._ext import assignment
from ..fft.arrays import aligned
from .strips import Strip, Strips

_COUNT, _WEIGHT, _CELL = np.dtype(np.uint16), np.dtype(np.int64), np.dtype(np.uint32)


class Listed:
    """Up to `capacity` tracers. A strip is added up when it is wanted, in cache."""

    def __init__(self, strips: Strips, weighted: bool, capacity: int) -> None:
        self._weighted = weighted
        cells, weights = aligned((capacity,), _CELL), aligned((capacity,), _WEIGHT) if weighted else None
        first = strips.slab.start * len(strips.cuts)
        self._lists = assignment.Lists(cells, weights, first, len(strips), strips.team.threads.count)

    @staticmethod
    def tracer_bytes(weighted: bool) -> int:
        return _CELL.itemsize + weighted * _WEIGHT.itemsize

    @staticmethod
    def slack(strips: Strips) -> int:
        """The most capacity that can go unused."""
        return (len(strips) * strips.team.threads.count + 2) * assignment.PAGE_ROWS

    @property
    def overflowed(self) -> bool:
        return self._lists.overflowed

    def receive(self, thread: int, rows: np.ndarray) -> None:
        self._lists.append(thread, rows)

    def mass(self, strip: Strip, space: np.ndarray | None = None) -> np.ndarray:
        """In `space`, a flat array of the strip's size, if its items are wide enough."""
        if space is None or (self._weighted and space.itemsize < _WEIGHT.itemsize):
            space = np.empty(strip.cells, _WEIGHT if self._weighted else np.int32)
        sums = space.view(f"i{space.itemsize}")
        self._lists.add_up(strip.number, sums, False)
        return sums

    def counts(self, strip: Strip) -> np.ndarray:
        sums = np.empty(strip.cells, np.int32)
        self._lists.add_up(strip.number, sums, True)
        return sums

    def release(self, strip: Strip) -> None:
        """Nothing goes before the whole does: the strips' pages are mixed."""


class Summed:
    """Any number of tracers, in some of the slab's `planes`. With weights, counts only if `counted`."""

    def __init__(self, strips: Strips, weighted: bool, counted: bool, planes: range) -> None:
        self._strips, self._shared = strips, strips.team.threads.count > 1
        self._first = planes.start * len(strips.cuts)
        self._starts = np.cumsum([0, *(strip.cells for strip in strips.of(planes))])
        size = (int(self._starts[-1]),)
        self._mass = aligned(size, _WEIGHT) if weighted else None
        self._counts = aligned(size, _COUNT) if counted or not weighted else None
        self._wrapped: dict[int, list[int]] = {}  # by strip: a cell for each time that its count overflowed

    @staticmethod
    def cell_bytes(weighted: bool, counted: bool) -> int:
        return weighted * _WEIGHT.itemsize + (counted or not weighted) * _COUNT.itemsize

    def receive(self, _thread: int, rows: np.ndarray) -> None:
        first = self._strips.slab.start * len(self._strips.cuts) + self._first
        for cell in assignment.deposit(rows, first, self._starts, self._mass, self._counts, self._shared):
            index = int(self._starts.searchsorted(cell, "right")) - 1
            self._wrapped.setdefault(self._first + index, []).append(cell - self._starts[index])

    def mass(self, strip: Strip, _space: np.ndarray | None = None) -> np.ndarray:
        return self.counts(strip) if self._mass is None else self._mass[self._span(strip)]

    def counts(self, strip: Strip) -> np.ndarray:
        assert self._counts is not None
        counts = self._counts[self._span(strip)]
        if strip.number in self._wrapped:
            counts = counts.astype(np.int64)
            np.add.at(counts, self._wrapped[strip.number], 256**_COUNT.itemsize)
        return counts

    def release(self, strip: Strip) -> None:
        """Give back the memory of a strip that will not be asked for again."""
        for array in self._mass, self._counts:
            if array is not None:
                assignment.release(array[self._span(strip)].view(np.uint8))

    def narrow(self) -> None:
        """Round the whole slab's weights to single precision, in hardly more memory than they had."""
        narrowed = aligned((self._strips.cells,), np.dtype(np.float32))

        def move(strip: Strip) -> None:
            narrowed[self._span(strip)] = self.mass(strip)
            self.release(strip)

        self._strips.map(move)
        self._mass = narrowed

    def _span(self, strip: Strip) -> slice:
        return slice(*self._starts[strip.number - self._first :][:2])
