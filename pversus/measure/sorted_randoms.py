"""A survey's randoms in layers of y, kept for the pairs of every mock.

A chunk of them is then as dense as the whole catalogue, so that a sphere meets few chunks, and few points in
vain. Layers across x would all fall to one rank at a time. Pairs are sums of integers, in any order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from ..data.tracers import CHUNK_ROWS, Chunk, Summary, Tracers
from ..parallel.kept import Stored

_LAYERS = 128


@dataclass(frozen=True)
class SortedRandoms:
    unsorted: Tracers
    _stored: Stored

    @classmethod
    def of(cls, randoms: Tracers) -> "SortedRandoms | None":
        """None if they would not be kept. Collective."""
        place = randoms.team.kept.place(randoms.team, "sorted randoms", randoms.summary)
        if place.value is None:
            place.store(partial(_sort, randoms))
        if place.value is None:
            return None
        _, randoms.total_weight = place.value.facts
        return cls(randoms, place.value)

    def between(self, low: float = -np.inf, high: float = np.inf) -> Tracers:
        """At least those with y in this range, with the summary of all. Local."""
        whole, stored, room = self.unsorted, self._stored, 0
        first, last = _layers(np.array([low, high]), whole.summary).tolist()
        chunks: list[list[int]] = []
        for layer, piece, rows in stored.facts[0]:
            if first <= layer <= last:
                if rows > room:
                    chunks.append([])
                    room = CHUNK_ROWS
                chunks[-1].append(piece)
                room -= rows

        def read(part: int, parts: int) -> Iterator[Chunk]:
            for pieces in chunks[part::parts]:  # so the threads are in neighbouring layers, as the ranks are
                positions = np.concatenate([stored["positions", piece] for piece in pieces])
                weights = [stored["weights", piece] for piece in pieces if whole.weighted]
                yield Chunk(positions, np.concatenate(weights) if weights else None)

        tracers = Tracers.in_parts(whole.team, read, whole.name, whole.weighted)
        tracers.summary = whole.summary
        return tracers


def _layers(y: np.ndarray, extent: Summary) -> np.ndarray:
    low, high = float(extent.low[1]), float(extent.high[1])
    return np.clip((y.astype(float) - low) * (_LAYERS / (high - low or 1)), 0, _LAYERS - 1).astype(np.uint8)


def _sort(randoms: Tracers, stored: Stored) -> None:
    pieces: list[tuple[int, int, int]] = []  # layer, number and rows
    numbers = count()

    def write(_: int, chunk: Chunk) -> int:
        layers = _layers(chunk.positions[:, 1], randoms.summary)
        order, sizes = np.argsort(layers, kind="stable"), np.bincount(layers)
        for layer, rows in enumerate(np.split(order, np.cumsum(sizes)[:-1])):
            if len(rows):
                pieces.append((layer, piece := next(numbers), len(rows)))
                stored["positions", piece] = chunk.positions.take(rows, axis=0)
                if chunk.weights is not None:
                    stored["weights", piece] = chunk.weights[rows]
        return int(randoms.whole_weights(chunk).sum())

    total_weight = randoms.team.sum(sum(randoms.each(write))) * randoms.weight_unit
    stored.facts = sorted(pieces), total_weight
