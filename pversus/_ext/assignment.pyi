import numpy as np

from ..mesh.grid import Grid

def cells_by_rank(
    grid: Grid, positions: np.ndarray, weights: np.ndarray | None, owner: np.ndarray, ranks: int
) -> tuple[np.ndarray, np.ndarray]: ...
def deposit(mass: np.ndarray, rows: np.ndarray, first_cell: int) -> None: ...
