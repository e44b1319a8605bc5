"""A catalogue as the rest of pversus sees it: a stream of chunks on each rank."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from .._ext import digest
from ..errors import InputError

if TYPE_CHECKING:
    from ..parallel.team import Team

T = TypeVar("T")

CHUNK_ROWS = 2**18
_OCTAVES = 2**11  # the exponents of a float64


class Chunk(NamedTuple):
    positions: np.ndarray  # (n, 3), finite, C-contiguous, native float32 or float64; may be read-only
    weights: np.ndarray | None = None  # (n,), finite, contiguous float64; None where all are 1


@dataclass(frozen=True)
class Summary:
    count: int
    low: np.ndarray
    high: np.ndarray
    largest_weight: float  # in magnitude
    digest: int = 0  # of all rows, in any order; checkpoints know their input by it
    octaves: np.ndarray | None = None  # counts of positive and of negative weights, by a float64's exponent


class Tracers:
    """`read()` yields this rank's share anew each time, and is not collective. All else here is."""

    def __init__(self, team: "Team", read: Callable[[], Iterable[Chunk]], name: str, weighted: bool) -> None:
        self.team, self.read, self.name, self.weighted = team, read, name, weighted
        self._streams: Callable[[int], list[Iterator[Chunk]]] = lambda count: [_Locked(read())] * count
        # It is given the pass that makes the summary, which it need not call if it knows the result.
        self.recall: Callable[[Callable[[], Summary]], Summary] = lambda measure: measure()

    @classmethod
    def in_parts(
        cls, team: "Team", read: Callable[[int, int], Iterable[Chunk]], name: str, weighted: bool
    ) -> "Tracers":
        """Tracers that threads read at once: `read(part, parts)` yields one of `parts` runs of the share."""
        tracers = cls(team, lambda: read(0, 1), name, weighted)
        tracers._streams = lambda count: [iter(read(part, count)) for part in range(count)]
        return tracers

    def mapped(self, change: Callable[[Chunk], Chunk]) -> "Tracers":
        """The tracers of `change(chunk)`, a local function that any thread may call."""
        tracers = Tracers(self.team, lambda: map(change, self.read()), self.name, self.weighted)
        tracers._streams = lambda count: [map(change, stream) for stream in self._streams(count)]
        return tracers

    def moved(self, move: Callable[[np.ndarray], np.ndarray]) -> "Tracers":
        """The same tracers at `move(positions)`."""
        return self.mapped(lambda chunk: Chunk(move(chunk.positions), chunk.weights))

    def chunks(self) -> Iterator[Chunk]:
        """As many chunks on every rank, some empty. An error in reading is raised on every rank."""
        return self.team.in_step(self.read(), self._nothing)

    def each(self, work: Callable[[int, Chunk], T]) -> list[T]:
        """`work(thread, chunk)`, which is local, for this rank's chunks that have rows, on its threads."""
        threads = self.team.threads
        failed: list[int] = []

        def drain(thread: int, part: int) -> list[T]:
            # An earlier part reads on, so that the first bad row is the one reported.
            chunks = takewhile(lambda _: part < min(failed, default=threads.count), streams[part])
            try:
                return [work(thread, chunk) for chunk in chunks if len(chunk.positions)]
            except BaseException:
                failed.append(part)
                raise

        with self.team.agreed():
            streams = self._streams(threads.count)
            return [result for results in threads.run(drain, range(threads.count)) for result in results]

    def rounds(self, convert: Callable[[Chunk], T]) -> Iterator[list[T]]:
        """In each round, every thread reads and converts the next chunk of its part, or an empty one.

        All ranks have as many rounds, so the loop's body may be collective.
        """
        threads = self.team.threads

        def advance(stream: Iterator[Chunk]) -> tuple[bool, T]:
            chunk = next(stream, None)
            return chunk is not None, convert(chunk or self._nothing)

        with self.team.agreed():
            streams = self._streams(threads.count)
        while True:
            with self.team.agreed():
                steps = threads.map(advance, streams)
            if not self.team.any(any(was_read for was_read, _ in steps)):
                return
            yield [converted for _, converted in steps]

    @property
    def _nothing(self) -> Chunk:
        return Chunk(np.empty((0, 3)), np.empty(0) if self.weighted else None)

    @cached_property
    def summary(self) -> Summary:
        """One pass over the catalogue, which refuses an empty one."""
        return self.recall(self._measure_summary)

    def _measure_summary(self) -> Summary:
        team, sums = self.team, self.each(lambda _, chunk: _summarise(chunk))
        parts = [part for part, _ in sums]
        count = team.sum(sum(part.count for part in parts))
        total = team.broadcast(team.sum(float(sum(weight for _, weight in sums))))
        if not count:
            raise InputError(f"{self.name}: the catalogue is empty")
        if not total > 0:
            advice = ". Are some of them fill values, such as -999?" if total < 0 else ""
            raise InputError(f"{self.name}: the weights must have a positive sum, not {total:g}{advice}")
        octaves = None
        if self.weighted:
            counts = (part.octaves for part in parts if part.octaves is not None)
            octaves = team.sum(sum(counts, np.zeros((2, _OCTAVES), np.int64)))
        return Summary(
            count,
            team.min(np.min([np.full(3, np.inf), *(part.low for part in parts)], axis=0)),
            team.max(np.max([np.full(3, -np.inf), *(part.high for part in parts)], axis=0)),
            team.max(max((part.largest_weight for part in parts), default=0.0)),
            int(team.sum(np.uint64(sum(part.digest for part in parts) % 2**64))),  # the sum wraps
            octaves,
        )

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
        total = sum(self.each(lambda _, chunk: int(self.whole_weights(chunk).sum())))
        return self.team.sum(total) * self.weight_unit


class _Locked(Iterator[Chunk]):
    """One stream that several threads draw on."""

    def __init__(self, chunks: Iterable[Chunk]) -> None:
        self._chunks, self._lock = iter(chunks), threading.Lock()

    def __next__(self) -> Chunk:
        with self._lock:
            return next(self._chunks)


def _summarise(chunk: Chunk) -> tuple[Summary, float]:
    """With the sum of the weights."""
    positions, weights = chunk
    low, high = _reduce_rows(np.minimum, positions), _reduce_rows(np.maximum, positions)
    rows, of_rows = len(positions), digest.of_tracers(positions, weights)
    if weights is None:
        return Summary(rows, low, high, 1.0, of_rows), rows
    largest = float(max(weights.max(), -weights.min()))
    return Summary(rows, low, high, largest, of_rows, _count_octaves(weights)), weights.sum()


def _count_octaves(weights: np.ndarray) -> np.ndarray:
    sign_and_exponent = (weights.view(np.uint64) >> np.uint64(52)).view(np.int64)
    return np.bincount(sign_and_exponent, minlength=2 * _OCTAVES).reshape(2, _OCTAVES)


def _reduce_rows(operation: np.ufunc, positions: np.ndarray) -> np.ndarray:
    # numpy reduces rows of 3 values twenty times more slowly than rows of 768.
    whole = len(positions) // 256 * 256
    if whole:
        folded = operation.reduce(positions[:whole].reshape(-1, 768)).reshape(-1, 3)
        positions = np.concatenate([folded, positions[whole:]])
    return operation.reduce(positions)
