import numpy as np

from ..data.grid import Grid

def add_moments(
    holders: np.ndarray, x: int, planes: int, centres: np.ndarray, moments: np.ndarray
) -> None: ...
def nearest_flagged(
    grid: Grid, slab: slice, words: np.ndarray, nodes: np.ndarray, squares: np.ndarray
) -> None: ...
