"""Distributed cloud-in-cell assignment and read-out, periodic, with the same bits on any ranks."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._ext import clouds
from ..data.tracers import Tracers
from ..fft.transform import Transform
from ..parallel.routing import route


def assign_clouds(transform: Transform, tracers: Tracers) -> tuple[np.ndarray, float]:
    """The weight at this rank's nodes as integers, and the weight that 1 stands for. Collective."""
    team, summary = transform.team, tracers.summary
    unit = 2.0 ** (summary.count.bit_length() + math.frexp(summary.largest_weight)[1] - 62)
    with team.agreed():
        mass = np.zeros(_padded_shape(transform), np.int64)
    for positions, weights in tracers.chunks():
        rows = clouds.in_cells(transform.grid, positions, 4)
        rows[:, 3] = (1.0 if weights is None else weights) / unit
        for arrived in _to_owners(transform, rows):
            clouds.deposit(mass, arrived, transform.slab.start)
    if transform.plane_count:
        mass[0] += _pass_round(transform, mass[-1], 1)
    return mass[:-1], unit


def readable(transform: Transform, planes: Iterable[np.ndarray]) -> np.ndarray:
    """This rank's planes and the one after them, as `read_clouds` takes them. Collective."""
    with transform.team.agreed():
        mesh = np.empty(_padded_shape(transform), transform.dtype)
    for x, plane in enumerate(planes):
        mesh[x] = plane
    if transform.plane_count:
        mesh[-1] = _pass_round(transform, mesh[0], -1)
    return mesh


def read_clouds(transform: Transform, meshes: Sequence[np.ndarray], positions: np.ndarray) -> np.ndarray:
    """Each mesh's value at this rank's positions, as columns. Collective."""
    team, start = transform.team, transform.slab.start
    questions = clouds.in_cells(transform.grid, positions, 5)
    questions[:, 3], questions[:, 4] = team.rank, np.arange(len(positions))
    values = np.empty((len(positions), len(meshes)))
    for arrived in _to_owners(transform, questions):
        answers = np.column_stack([*(clouds.read(mesh, arrived, start) for mesh in meshes), arrived[:, 4]])
        for answered in route(team, answers, arrived[:, 3].astype(np.int64)):
            values[answered[:, -1].astype(np.int64)] = answered[:, :-1]
    return values


def _padded_shape(transform: Transform) -> tuple[int, int, int]:
    return transform.plane_count + 1, *transform.grid.shape[1:]


def _to_owners(transform: Transform, rows: np.ndarray) -> Iterator[np.ndarray]:
    owner = transform.slabs.owner(np.arange(transform.slabs.planes))
    return route(transform.team, rows, owner[rows[:, 0].astype(np.int64)])


def _pass_round(transform: Transform, plane: np.ndarray, step: int) -> np.ndarray:
    """Send a plane to the next or the previous slab, and receive one. Among the ranks that own planes."""
    team, owners = transform.team, int(np.count_nonzero(transform.slabs.sizes))
    outgoing = {(team.rank + step) % owners: plane}
    return team.exchange(outgoing, [(team.rank - step) % owners], plane.dtype, plane.shape[1:])[0]
