"""The slab table: which rank owns which x-planes."""

import numpy as np


class Slabs:
    """`planes` planes cut into `ranks` runs in rank order. Surplus ranks, the last ones, own none."""

    def __init__(self, planes: int, ranks: int) -> None:
        self.planes = planes
        self.sizes = planes // ranks + (np.arange(ranks) < planes % ranks).astype(np.int64)
        self.edges = np.concatenate([[0], np.cumsum(self.sizes)])

    def of(self, rank: int) -> slice:
        return slice(int(self.edges[rank]), int(self.edges[rank + 1]))

    def owner(self, plane: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, plane, side="right") - 1

    def distance(self, plane: np.ndarray, rank: int | np.ndarray) -> np.ndarray:
        """Planes from `plane` to the nearest one of a rank that has some, the shorter way round the box."""
        first, last = self.edges[rank], self.edges[rank + 1] - 1
        outside = np.minimum((first - plane) % self.planes, (plane - last) % self.planes)
        return np.where((first <= plane) & (plane <= last), 0, outside)

    def neighbours(self, rank: int, reach: int) -> list[int]:
        """The other ranks with a plane within `reach` planes of one of this rank's."""
        if not self.sizes[rank]:
            return []
        others = np.flatnonzero(self.sizes)
        ends = self.edges[rank], self.edges[rank + 1] - 1
        near = np.minimum(self.distance(ends[0], others), self.distance(ends[1], others)) <= reach
        return [int(other) for other in others[near] if other != rank]
