"""Distributed cloud-in-cell assignment and read-out, periodic, with the same bits on any ranks."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .._ext import clouds
from ..data.tracers import Chunk, Tracers
from ..parallel.routing import route_parts
from .delivery import deliver
from .strips import Strips


def assign_clouds(strips: Strips, tracers: Tracers) -> tuple[np.ndarray, float]:
    """The weight at this rank's nodes as integers, and its mean over the whole mesh. Collective."""
    team, summary = strips.team, tracers.summary
    unit = 2.0 ** (summary.count.bit_length() + math.frexp(summary.largest_weight)[1] - 62)
    with team.agreed():
        mass = np.zeros(_padded_shape(strips), np.int64)

    def address(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
        rows = clouds.in_cells(strips.grid, chunk.positions, 4)
        rows[:, 3] = (1.0 if chunk.weights is None else chunk.weights) / unit
        return rows, _owners(strips, rows)

    deliver(
        tracers,
        address,
        lambda _, rows: clouds.deposit(mass, rows, strips.slab.start, team.threads.count > 1),
    )
    if strips.planes:
        mass[0] += _pass_round(strips, mass[-1], 1)
    total = team.sum(sum(strips.map(lambda strip: int(mass[strip.at].sum()))))
    return mass[:-1], total / int(strips.grid.nmesh.prod())


def readable(strips: Strips, planes: Iterable[np.ndarray], dtype: np.dtype) -> np.ndarray:
    """This rank's planes and the one after them, as `read_clouds` takes them. Collective."""
    with strips.team.agreed():
        mesh = np.empty(_padded_shape(strips), dtype)
    strips.consume(planes, lambda strip, values: np.copyto(mesh[strip.at], values))
    if strips.planes:
        mesh[-1] = _pass_round(strips, mesh[0], -1)
    return mesh


def read_clouds(
    strips: Strips, meshes: Sequence[np.ndarray], parts: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Each mesh's value, as columns, for each of some arrays of this rank's positions. Collective."""
    team, threads = strips.team, strips.team.threads
    starts = np.cumsum([0, *map(len, parts)])
    values = np.empty((starts[-1], len(meshes)))

    def ask(part: int) -> tuple[np.ndarray, np.ndarray]:
        questions = clouds.in_cells(strips.grid, parts[part], 5)
        questions[:, 3], questions[:, 4] = team.rank, np.arange(starts[part], starts[part + 1])
        return questions, _owners(strips, questions)

    def answer(questions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        columns = [clouds.read(mesh, questions, strips.slab.start) for mesh in meshes]
        return np.column_stack([*columns, questions[:, 4]]), questions[:, 3].astype(np.int64)

    def keep(answers: np.ndarray) -> None:
        values[answers[:, -1].astype(np.int64)] = answers[:, :-1]

    for arrived in route_parts(team, threads.map(ask, range(len(parts)))):
        for answered in route_parts(team, threads.map(answer, arrived)):
            threads.map(keep, answered)
    return np.split(values, starts[1:-1])


def _padded_shape(strips: Strips) -> tuple[int, int, int]:
    return len(strips.planes) + 1, *strips.grid.shape[1:]


def _owners(strips: Strips, rows: np.ndarray) -> np.ndarray:
    return strips.slabs.owner(np.arange(strips.slabs.planes))[rows[:, 0].astype(np.int64)]


def _pass_round(strips: Strips, plane: np.ndarray, step: int) -> np.ndarray:
    """Send a plane to the next or the previous slab, and receive one. Among the ranks that own planes."""
    team, owners = strips.team, int(np.count_nonzero(strips.slabs.sizes))
    outgoing = {(team.rank + step) % owners: plane}
    return team.exchange(outgoing, [(team.rank - step) % owners], plane.dtype, plane.shape[1:])[0]
