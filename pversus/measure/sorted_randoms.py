"""A survey's randoms in layers of y, kept for the pairs of every mock.

A chunk of them is then as dense as the whole catalogue, so that a sphere meets few chunks, and few points in
vain. Layers across x would all fall to one rank at a time. Pairs are sums of integers, in any order.
"""

from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np

from ..data.tracers import CHUNK_ROWS, Chunk, Tracers
from ..parallel.kept import Stored

_LAYERS = 128


def sorted_randoms(randoms: Tracers) -> Tracers:
    """Or as they are, if they would not be kept. Collective."""
    team = randoms.team
    place = team.kept.place(team, "sorted randoms", randoms.summary)
    if place.value is None:
        place.store(partial(_sort, randoms))
    if (stored := place.value) is None:
        return randoms
    chunks, total_weight = stored.facts
    weighted = randoms.weighted

    def read(part: int, parts: int) -> Iterator[Chunk]:
        for pieces in chunks[part::parts]:  # so the threads are in neighbouring layers, as the ranks are
            positions = np.concatenate([stored["positions", piece] for piece in pieces])
            weights = np.concatenate([stored["weights", piece] for piece in pieces]) if weighted else None
            yield Chunk(positions, weights)

    layered = Tracers.in_parts(team, read, randoms.name, weighted)
    layered.summary, layered.total_weight = randoms.summary, total_weight
    return layered


def _sort(randoms: Tracers, stored: Stored) -> None:
    low, high, numbers = float(randoms.summary.low[1]), float(randoms.summary.high[1]), count()
    pieces: list[tuple[int, int, int]] = []  # layer, number and rows

    def write(_: int, chunk: Chunk) -> int:
        depth = (chunk.positions[:, 1] - low) / (high - low or 1)
        layers = np.clip(depth * _LAYERS, 0, _LAYERS - 1).astype(np.uint8)
        order, sizes = np.argsort(layers, kind="stable"), np.bincount(layers)
        for layer, rows in enumerate(np.split(order, np.cumsum(sizes)[:-1])):
            if len(rows):
                pieces.append((layer, piece := next(numbers), len(rows)))
                stored["positions", piece] = chunk.positions.take(rows, axis=0)
                if chunk.weights is not None:
                    stored["weights", piece] = chunk.weights[rows]
        return int(randoms.whole_weights(chunk).sum())

    total_weight = randoms.team.sum(sum(randoms.each(write))) * randoms.weight_unit
    chunks: list[list[int]] = []
    room = 0
    for _, piece, rows in sorted(pieces):
        if rows > room:
            chunks.append([])
            room = CHUNK_ROWS
        chunks[-1].append(piece)
        room -= rows
    stored.facts = chunks, total_weight
