import numpy as np

from ..data.grid import Grid

PAGE_ROWS: int

def address(
    grid: Grid, strip_rows: int, positions: np.ndarray, weights: np.ndarray | None, owner: np.ndarray
) -> tuple[np.ndarray, np.ndarray]: ...

class Lists:
    overflowed: bool
    def __init__(
        self, cells: np.ndarray, weights: np.ndarray | None, first_strip: int, strips: int, threads: int
    ) -> None: ...
    def append(self, thread: int, rows: np.ndarray) -> None: ...
    def add_up(self, strip: int, sums: np.ndarray, counting: bool) -> None: ...

def deposit(
    rows: np.ndarray,
    first_strip: int,
    starts: np.ndarray,
    mass: np.ndarray | None,
    counts: np.ndarray | None,
    shared: bool,
) -> list[int]: ...
def release(space: np.ndarray) -> None: ...
def contrast(mass: np.ndarray, scale: float, delta: np.ndarray) -> None: ...
