"""A catalogue's fingerprint, taken as it is read, so that a change is never counted in silence."""

import threading
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..._ext import digest
from ...errors import InputError
from .reader import Batch


class Content(NamedTuple):
    """Of the rows that pass the cuts: digests of their values before any is moved, in any order."""

    kept: int
    positions: int
    weights: int  # each with its position, as are the velocities; 0 if there are none
    velocities: int


class ContentCheck:
    def __init__(self, name: str) -> None:
        self._name, self._lock = name, threading.Lock()
        self._sums: dict[int, dict[int, np.ndarray]] = {}  # by the number of parts, and by the part
        self.first: np.ndarray | None = None  # this rank's, from its first whole pass
        self.every_pass = False  # set by a finder, which keeps its catalogues after building its mesh

    def watching(self, batches: Iterable[Batch], part: int, parts: int) -> Iterator[Batch]:
        """Local. The thread that ends a pass compares it with the first."""
        if self.first is not None and not self.every_pass:
            yield from batches
            return
        sums = np.zeros(4, np.uint64)
        for batch in batches:
            positions, others = batch.positions, (batch.weights, batch.velocity)
            digests = [0 if values is None else digest.of_tracers(positions, values) for values in others]
            sums += np.array([len(positions), digest.of_tracers(positions, None), *digests], np.uint64)
            yield batch
        with self._lock:
            self._sums.setdefault(parts, {})[part] = sums
            if len(self._sums[parts]) == parts:
                total = np.sum(list(self._sums.pop(parts).values()), axis=0)
                self.first = total if self.first is None else self.first
                if (total != self.first).any():
                    raise InputError(f"{self._name} has changed since it was first read: search it again")
