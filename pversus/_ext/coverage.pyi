import numpy as np

from ..mesh.grid import Grid

def count_nodes(
    grid: Grid, slab: slice, outside: np.ndarray, centres: np.ndarray, radii: np.ndarray
) -> np.ndarray: ...
