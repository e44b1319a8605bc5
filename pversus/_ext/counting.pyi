import numpy as np

def fold(positions: np.ndarray, corner: np.ndarray, period: np.ndarray, out: np.ndarray) -> None: ...
def tally(points: np.ndarray, cell: np.ndarray, mesh: np.ndarray) -> None: ...

class ShellIndex:
    def __init__(
        self,
        spheres: np.ndarray,
        rows: np.ndarray,
        edges2: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        shape: np.ndarray,
    ) -> None: ...
    def add(
        self,
        points: np.ndarray,
        counts: np.ndarray,
        sights: np.ndarray | None = None,
    ) -> None: ...
