"""How deep points lie in a survey: how far their nearest node is from any node outside the mask."""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from .._ext import regions as kernel
from ..mesh.bits import NodeSet
from ..parallel.team import Team
from ..parallel.threads import ranges
from ..survey.grid import inside_range
from .sample import Sample

_POINTS_AT_ONCE = 2**18
_FEWEST_SAMPLES = 2**17

_STEPS = 1.2207440846057596 ** -np.arange(1.0, 4.0)
"""Powers of the root of x⁴ = x + 1. Their multiples fill a cube more evenly than random points do."""


class MaskSample(NamedTuple):
    points: np.ndarray
    depth: np.ndarray
    volume_each: float


def depths_at(team: Team, outside: NodeSet, points: np.ndarray, reach: float) -> np.ndarray:
    """Of rank 0's points: 0 outside, and infinite beyond `reach`. Collective, with rows on rank 0 only."""
    parts = [np.empty(0)]
    for start in range(0, team.broadcast(len(points)), _POINTS_AT_ONCE):
        depth = _depths(team, outside, team.broadcast(points[start : start + _POINTS_AT_ONCE]), reach)
        parts += [depth] * team.is_root
    return np.concatenate(parts)


def sample_mask(sample: Sample, outside: NodeSet, reach: float, wanted: int) -> MaskSample:
    """At least about `wanted` points spread evenly over a mask. Collective, with rows on rank 0 only.

    They are laid over the mask's own extent, so they do not depend on the padding of the mesh.
    A result without a record keeps those of its release, over the whole mesh.
    """
    team, kind = sample.team, "points in the mask"
    how = float(reach), max(wanted, _FEWEST_SAMPLES), sample.result.volume, sample.is_recorded
    nodes = team.allgather(hashlib.sha256(outside.words.data).digest()) if team.kept.keeps(kind) else None
    return team.kept.place(team, kind, nodes, outside.grid, how).made(lambda: _spread(team, outside, *how))


def _spread(
    team: Team, outside: NodeSet, reach: float, wanted: int, volume: float, within_extent: bool
) -> MaskSample:
    grid = outside.grid
    first, last = inside_range(team, outside) if within_extent else (0, grid.nmesh - 1)
    corner, sides = grid.corner + (first - 0.5) * grid.cellsize, (last - first + 1) * grid.cellsize
    total = math.ceil(wanted * sides.prod() / volume)
    parts = [np.empty((0, 4))]
    for start in range(0, total, _POINTS_AT_ONCE):
        multiples = np.arange(start, min(start + _POINTS_AT_ONCE, total))[:, None] * _STEPS + 0.5
        points = corner + (multiples - np.floor(multiples)) * sides
        depth = _depths(team, outside, points, reach)
        if team.is_root:
            parts.append(np.column_stack([points[depth > 0], depth[depth > 0]]))
    rows = np.concatenate(parts)
    return MaskSample(rows[:, :3], rows[:, 3], float(sides.prod()) / total)


def _depths(team: Team, outside: NodeSet, points: np.ndarray, reach: float) -> np.ndarray:
    """Of points that every rank holds. Each searches its own planes."""
    grid, limit = outside.grid, (reach * (1 + 1e-6)) ** 2
    nodes = np.floor((points - grid.corner) / grid.cellsize + 0.5).astype(np.int64, order="C")
    squares = np.full(len(nodes), limit)
    team.threads.run(
        lambda _, part: kernel.nearest_flagged(grid, outside.slab, outside.words, nodes[part], squares[part]),
        [slice(*span) for span in ranges(len(nodes), 8 * team.threads.count)],
    )
    squares = team.min(squares)
    return np.where(squares < limit, np.sqrt(squares), np.inf)
