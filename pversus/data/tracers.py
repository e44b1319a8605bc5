"""A catalogue as the rest of pversus sees it: a stream of chunks on each rank."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import InputError

if TYPE_CHECKING:
    from ..parallel.team import Team

CHUNK_ROWS = 2**18


class Chunk(NamedTuple):
    positions: np.ndarray  # (n, 3), finite, C-contiguous, native float32 or float64; may be read-only
    weights: np.ndarray | None = None  # (n,), finite, contiguous float64; None where all are 1


@dataclass(frozen=True)
class Summary:
    count: int
    low: np.ndarray
    high: np.ndarray
    largest_weight: float  # in magnitude


class Tracers:
    """`read()` yields this rank's share anew each time, and is not collective. All else here is."""

    def __init__(self, team: "Team", read: Callable[[], Iterable[Chunk]], name: str, weighted: bool) -> None:
        self.team, self.read, self.name, self.weighted = team, read, name, weighted

    def chunks(self) -> Iterator[Chunk]:
        """As many chunks on every rank, some empty. An error in reading is raised on every rank."""
        nothing = Chunk(np.empty((0, 3)), np.empty(0) if self.weighted else None)
        return self.team.in_step(self.read(), nothing)

    def moved(self, move: Callable[[np.ndarray], np.ndarray]) -> "Tracers":
        """The same tracers at `move(positions)`, a local function."""

        def read() -> Iterator[Chunk]:
            return (Chunk(move(chunk.positions), chunk.weights) for chunk in self.read())

        return Tracers(self.team, read, self.name, self.weighted)

    @cached_property
    def summary(self) -> Summary:
        """One pass over the catalogue, which refuses an empty one."""
        count, low, high, largest, total = 0, np.full(3, np.inf), np.full(3, -np.inf), 0.0, 0.0
        with self.team.agreed():
            for positions, weights in self.read():
                if not len(positions):
                    continue
                count += len(positions)
                low = np.minimum(low, _reduce_rows(np.minimum, positions))
                high = np.maximum(high, _reduce_rows(np.maximum, positions))
                largest = max(largest, 1.0 if weights is None else float(np.abs(weights).max()))
                total += len(positions) if weights is None else float(weights.sum())
        count, total = self.team.sum(count), self.team.broadcast(self.team.sum(total))
        if not count:
            raise InputError(f"{self.name}: the catalogue is empty")
        if not total > 0:
            raise InputError(f"{self.name}: the weights must have a positive sum, not {total:g}")
        return Summary(count, self.team.min(low), self.team.max(high), self.team.max(largest))

    @property
    def weight_unit(self) -> float:
        """Weights are added as whole multiples of this power of two, so that their order cannot matter.

        It is as small as lets the whole catalogue's sum fit in an int64.
        """
        if not self.weighted:
            return 1.0
        return 2.0 ** (self.summary.count.bit_length() + math.frexp(self.summary.largest_weight)[1] - 62)

    def whole_weights(self, chunk: Chunk) -> np.ndarray:
        """A chunk's weights in `weight_unit`s, as int64. Local, once `summary` is known."""
        if chunk.weights is None:
            return np.ones(len(chunk.positions), np.int64)
        return np.rint(chunk.weights / self.weight_unit).astype(np.int64)

    @cached_property
    def total_weight(self) -> float:
        """The same bits on any number of ranks."""
        count = self.summary.count
        if not self.weighted:
            return float(count)
        with self.team.agreed():
            total = sum(int(self.whole_weights(chunk).sum()) for chunk in self.read())
        return self.team.sum(total) * self.weight_unit


def _reduce_rows(operation: np.ufunc, positions: np.ndarray) -> np.ndarray:
    # numpy reduces rows of 3 values twenty times more slowly than rows of 768.
    whole = len(positions) // 256 * 256
    if whole:
        folded = operation.reduce(positions[:whole].reshape(-1, 768)).reshape(-1, 3)
        positions = np.concatenate([folded, positions[whole:]])
    return operation.reduce(positions)
