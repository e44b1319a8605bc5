import numpy as np

from ..data.grid import Grid

def count_nodes(
    grid: Grid, slab: slice, outside: np.ndarray, centres: np.ndarray, radii: np.ndarray
) -> np.ndarray: ...
