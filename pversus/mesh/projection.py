"""A picture of a slice of δ, made without gathering the mesh."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..parallel.team import Team
from .grid import Grid
from .slicing import Slice

MOST_PIXELS = 2048


def project(
    team: Team,
    grid: Grid,
    slab: slice,
    planes: Iterable[np.ndarray],
    slice_axis: str,
    slice_range: Sequence[float],
) -> np.ndarray | None:
    """The mean of δ over the nodes in the slice, on rank 0. Collective; `planes` are those of `slab`.

    The image's axes are the other two, in order. It spans the mesh's cells, and a pixel is the mean of a
    block of them where there are more than `MOST_PIXELS` along a side.
    """
    with team.agreed():
        cut = Slice(grid, slice_axis, slice_range)
    team.require_same(slice_axis=cut.axis, slice_range=(cut.low, cut.high))
    row_edges, column_edges = (_block_edges(int(grid.nmesh[axis])) for axis in cut.shown)
    first_rows: list[int] = []
    parts: list[np.ndarray] = []
    with team.agreed():
        for x, plane in zip(range(slab.start, slab.stop), planes, strict=True):
            if cut.axis > 0:
                row = int(np.searchsorted(row_edges, x, side="right")) - 1
                sums = plane[(slice(None),) * (cut.axis - 1) + (cut.nodes,)].sum(cut.axis - 1, np.float64)[
                    None
                ]
            elif cut.nodes.start <= x < cut.nodes.stop:
                row, sums = 0, np.add.reduceat(plane, row_edges[:-1], axis=0, dtype=np.float64)
            else:
                continue
            sums = np.add.reduceat(sums, column_edges[:-1], axis=1)
            if first_rows[-1:] == [row]:
                parts[-1] += sums
            else:
                first_rows.append(row)
                parts.append(sums)

    columns = len(column_edges) - 1
    mine = np.concatenate([np.empty((0, columns)), *parts])
    image = np.zeros((len(row_edges) - 1 if team.is_root else 0, columns))
    # One rank at a time: in a slice across x, each of many ranks holds a whole image.
    for source, first in enumerate(team.allgather(first_rows[0] if first_rows else None)):
        if first is not None:
            outgoing = {0: mine} if team.rank == source else {}
            for rows in team.exchange(outgoing, [source] if team.is_root else [], np.float64, (columns,)):
                image[first : first + len(rows)] += rows
    if not team.is_root:
        return None
    return image / (np.outer(np.diff(row_edges), np.diff(column_edges)) * (cut.nodes.stop - cut.nodes.start))


def _block_edges(nodes: int) -> np.ndarray:
    pixels = -(-nodes // -(-nodes // MOST_PIXELS))
    return np.arange(pixels + 1) * nodes // pixels
