"""Moving a field in slabs onto another grid, with a kernel along each axis. Nothing wraps."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..data.grid import Grid
from ..parallel.slabs import Slabs
from ..parallel.team import Team


def clouds(team: Team, planes: np.ndarray, source: Grid, target: Grid, width: float) -> np.ndarray:
    """At `target`'s nodes, the sum of `source`'s values as triangular-shaped clouds for cells of `width`."""

    def share(offset: np.ndarray) -> np.ndarray:
        u = np.abs(offset) / width
        return np.where(u < 0.5, 0.75 - u * u, 0.5 * (1.5 - u) * (1.5 - u))

    result = _resample(team, planes, source, target, share, 1.5 * width)
    return _stacked(result, _plane_count(team, target), target)


def interpolated_planes(team: Team, planes: np.ndarray, source: Grid, target: Grid) -> Iterator[np.ndarray]:
    """Linear interpolation from cubic cells. The call is collective, and iterating is local."""
    cell = float(source.cellsize[0])
    return _resample(team, planes, source, target, lambda offset: 1 - np.abs(offset) / cell, cell)


def interpolated(team: Team, planes: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    return _stacked(interpolated_planes(team, planes, source, target), _plane_count(team, target), target)


def _plane_count(team: Team, grid: Grid) -> int:
    return int(Slabs(grid.shape[0], team.size).sizes[team.rank])


def _stacked(planes: Iterator[np.ndarray], count: int, grid: Grid) -> np.ndarray:
    result = np.empty((count, *grid.shape[1:]), np.float32)
    for x, plane in enumerate(planes):
        result[x] = plane
    return result


def _resample(
    team: Team,
    planes: np.ndarray,
    source: Grid,
    target: Grid,
    kernel: Callable[[np.ndarray], np.ndarray],
    reach: float,
) -> Iterator[np.ndarray]:
    """Each plane is a sum over whole planes in their order, so the bits do not depend on the ranks."""
    along_x, along_y, along_z = (_matrix(source, target, axis, kernel, reach) for axis in range(3))

    def within_plane(plane: np.ndarray) -> np.ndarray:
        return (along_z @ (along_y @ plane.astype(np.float32, copy=False)).T).T

    shrinks = target.plane_cells < source.plane_cells  # planes travel at the smaller of their two sizes
    if shrinks:
        planes = _stacked(map(within_plane, planes), len(planes), target)
    sources, targets = (Slabs(grid.shape[0], team.size) for grid in (source, target))
    taps = [along_x.indices[along_x.indptr[a] : along_x.indptr[b]] for a, b in _pairs(targets.edges)]
    wanted = [range(tap.min(), tap.max() + 1) if tap.size else range(0) for tap in taps]
    held = _fetch(team, planes.astype(np.float32, copy=False), sources, wanted)
    face, mine = planes.shape[1:], targets.of(team.rank)

    def combined() -> Iterator[np.ndarray]:
        for start, stop in _pairs(along_x.indptr[mine.start : mine.stop + 1]):
            plane = np.zeros(face, np.float32)
            for x, weight in zip(along_x.indices[start:stop], along_x.data[start:stop], strict=True):
                plane += weight * held[x]
            yield plane if shrinks else within_plane(plane)

    return combined()


def _pairs(edges: np.ndarray) -> Iterator[tuple[int, int]]:
    return zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)


def _matrix(
    source: Grid, target: Grid, axis: int, kernel: Callable[[np.ndarray], np.ndarray], reach: float
) -> Any:
    from scipy.sparse import csr_array

    cell, nodes = source.cellsize[axis], target.shape[axis]
    centres = target.corner[axis] + np.arange(nodes) * target.cellsize[axis]
    first = np.floor((centres - reach - source.corner[axis]) / cell).astype(np.int64)
    columns = first[:, None] + np.arange(int(2 * reach / cell) + 2)
    offsets = source.corner[axis] + columns * cell - centres[:, None]
    used = (np.abs(offsets) < reach) & (columns >= 0) & (columns < source.shape[axis])
    starts = np.append(0, np.cumsum(used.sum(axis=1)))
    weights = kernel(offsets[used]).astype(np.float32)
    return csr_array((weights, columns[used], starts), (nodes, source.shape[axis]))


def _fetch(team: Team, planes: np.ndarray, slabs: Slabs, wanted: Sequence[range]) -> dict[int, np.ndarray]:
    """This rank's own planes, and those of the others that it wants, by number."""

    def shared(owner: int, user: int) -> range:
        slab = slabs.of(owner)
        return range(max(slab.start, wanted[user].start), min(slab.stop, wanted[user].stop))

    first = slabs.of(team.rank).start
    others = [rank for rank in range(team.size) if rank != team.rank]
    outgoing = {
        rank: planes[span.start - first : span.stop - first]
        for rank in others
        if (span := shared(team.rank, rank))
    }
    senders = [rank for rank in others if shared(rank, team.rank)]
    held = dict(enumerate(planes, first))
    for rank, block in zip(
        senders, team.exchange(outgoing, senders, np.float32, planes.shape[1:]), strict=True
    ):
        held.update(zip(shared(rank, team.rank), block, strict=True))
    return held
