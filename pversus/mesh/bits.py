"""A bit for each node of a slab."""

from collections.abc import Iterator

import numpy as np

from .._ext import selection
from ..data.grid import Grid
from ..parallel.threads import Threads, ranges


class NodeSet:
    """Stored as the scan for candidates reads it: [x][y / 16][z], with a bit for each y."""

    def __init__(self, grid: Grid, slab: slice) -> None:
        self.grid, self.slab = grid, slab
        _, ny, nz = grid.shape
        self.words = np.empty((slab.stop - slab.start, -(-ny // 16), nz), np.uint16)
        self.reset()

    def reset(self, to: "NodeSet | None" = None) -> None:
        self.words[...] = 0 if to is None else to.words
        if spare := -self.grid.shape[1] % 16:
            self.words[:, -1] |= 0xFFFF << (16 - spare) & 0xFFFF  # padding is never a candidate

    def add_plane(self, x: int, flags: np.ndarray) -> None:
        """Add the nodes of local plane `x` where the (ny, nz) `flags` are true."""
        for bit in range(16):
            rows = flags[bit::16]
            self.words[x, : len(rows)] |= rows.astype(np.uint16) << bit

    def add_balls(self, threads: Threads, cells: np.ndarray, radius: float, surface_too: bool = True) -> None:
        cells = np.ascontiguousarray(cells)

        def paint(planes: tuple[int, int]) -> None:
            part = slice(self.slab.start + planes[0], self.slab.start + planes[1])
            selection.block_around(self.grid, part, self.words[slice(*planes)], cells, radius, surface_too)

        threads.map(paint, ranges(len(self.words), threads.count))

    def planes(self) -> Iterator[np.ndarray]:
        bits = (1 << np.arange(16)).astype(np.uint16)[:, None]
        _, ny, nz = self.grid.shape
        return ((words[:, None] & bits != 0).reshape(-1, nz)[:ny] for words in self.words)
