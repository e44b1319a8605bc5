import numpy as np

from ..data.grid import Grid

FRONT: np.dtype

def block_around(
    grid: Grid, slab: slice, words: np.ndarray, cells: np.ndarray, radius: float, surface_too: bool
) -> None: ...

class Contest:
    def __init__(
        self,
        grid: Grid,
        slab: slice,
        words: np.ndarray,
        candidates: np.ndarray,
        radius: float,
        bin: np.ndarray,
        rows: range,
    ) -> None: ...
    @property
    def undecided(self) -> int: ...
    def fronts(self) -> np.ndarray: ...
    def winners(self, fronts: np.ndarray, first: int, stop: int, conflict_range: float) -> np.ndarray: ...
    def share_with(self, spheres: np.ndarray, radii: np.ndarray) -> None: ...
    def drop_rejected(self, fraction: float) -> None: ...
