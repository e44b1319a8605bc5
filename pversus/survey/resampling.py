"""Moving a field in slabs onto another grid, with a kernel along each axis. Nothing wraps."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..data.grid import Grid
from ..mesh.sparse import Sparse
from ..mesh.strips import Strip, Strips, row_cuts
from ..parallel.slabs import Slabs
from ..parallel.team import Team

Values = Callable[[Strip], np.ndarray]
"""A field that is computed when a strip of it is wanted, locally and on any thread."""


def clouds(field: np.ndarray | Sparse, source: Strips, target: Strips, width: float) -> Values:
    """At `target`'s nodes, the sum of `source`'s values as triangular-shaped clouds for cells of `width`."""

    def share(offset: np.ndarray) -> np.ndarray:
        u = np.abs(offset) / width
        return np.where(u < 0.5, 0.75 - u * u, 0.5 * (1.5 - u) * (1.5 - u))

    return _resample(field, source, target, share, 1.5 * width)


def interpolated(field: np.ndarray, source: Strips, target: Strips) -> Values:
    """Linear interpolation from cubic cells."""
    cell = float(source.grid.cellsize[0])
    return _resample(field, source, target, lambda offset: 1 - np.abs(offset) / cell, cell)


def _resample(
    field: np.ndarray | Sparse,
    source: Strips,
    target: Strips,
    kernel: Callable[[np.ndarray], np.ndarray],
    reach: float,
) -> Values:
    """Collective. Every sum is in the order of the nodes, so the bits do not depend on ranks or threads."""
    team = source.team
    along_x, along_y, along_z = (_matrix(source.grid, target.grid, axis, kernel, reach) for axis in range(3))
    shrinks = target.grid.plane_cells < source.grid.plane_cells  # planes travel at the smaller of their sizes
    if shrinks:
        planes = _shrunk(field, source, along_y, along_z)
    else:
        planes = source.stacked(field.expand, np.float32) if isinstance(field, Sparse) else field
    taps = [along_x.indices[along_x.indptr[a] : along_x.indptr[b]] for a, b in _pairs(target.slabs.edges)]
    held = _fetch(team, planes, source.slabs, [_span(tap) for tap in taps])
    bands = {} if shrinks else {rows.start: _band(along_y, rows) for rows in target.cuts}

    def combined(x: int, rows: slice) -> np.ndarray:
        row = slice(*along_x.indptr[target.slab.start + x :][:2])
        block = np.zeros((rows.stop - rows.start, planes.shape[2]), np.float32)
        for tap, weight in zip(along_x.indices[row], along_x.data[row], strict=True):
            block += weight * held[tap][rows]
        return block

    def values(strip: Strip) -> np.ndarray:
        if shrinks:
            return combined(*strip.at)
        band, rows = bands[strip.rows.start]
        return _within_plane(band, along_z, combined(strip.x, rows))

    return values


def _shrunk(field: np.ndarray | Sparse, source: Strips, along_y: Any, along_z: Any) -> np.ndarray:
    """The source's planes, resampled along y and z."""
    planes = np.zeros((len(source.planes), along_y.shape[0], along_z.shape[0]), np.float32)
    # Few cuts, since neighbouring bands need some of the same rows.
    bands = [
        (cut, *_band(along_y, cut)) for cut in row_cuts(planes.shape[1], source.grid.plane_cells // 4 + 1)
    ]

    def shrink(task: tuple[int, slice, Any, slice]) -> None:
        x, cut, band, rows = task
        block = field.rows(x, rows) if isinstance(field, Sparse) else field[x, rows]
        planes[x, cut] = _within_plane(band, along_z, block)

    source.team.threads.map(shrink, [(x, *band) for x in source.planes for band in bands if band[1].nnz])
    return planes


def _within_plane(along_y: Any, along_z: Any, block: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray((along_z @ (along_y @ block).T).T)


def _band(matrix: Any, rows: slice) -> tuple[Any, slice]:
    """Some rows of a matrix without the empty columns on either side, and the columns that are left."""
    used = _span(matrix[rows].indices) or range(1)
    return matrix[rows, used.start : used.stop], slice(used.start, used.stop)


def _span(indices: np.ndarray) -> range:
    return range(indices.min(), indices.max() + 1) if indices.size else range(0)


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
