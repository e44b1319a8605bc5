"""The record of a sphere. Sorting records by their fields puts spheres in the order of their acceptance."""

from collections.abc import Sequence

import numpy as np

from ..mesh.grid import Grid

SPHERE = np.dtype([("level", np.int64), ("value", np.float64), ("cell", np.int64)])
"""The index of its radius, the smoothed δ at its centre, and the cell of its centre, which no other has."""


def order_of(spheres: np.ndarray) -> np.ndarray:
    return np.lexsort((spheres["cell"], spheres["value"], spheres["level"]))


def records(source: np.ndarray, dtype: np.dtype = SPHERE, **fields: object) -> np.ndarray:
    """Records of `dtype` with these `fields`, and the rest from `source`."""
    result = np.empty(len(source), dtype)
    names: Sequence[str] = dtype.names or ()
    for name in names:
        result[name] = fields[name] if name in fields else source[name]
    return result


def with_field(name: str) -> np.dtype:
    return np.dtype([*SPHERE.descr, (name, np.int64)])


def planes_of(grid: Grid, rows: np.ndarray) -> np.ndarray:
    return rows["cell"] // grid.plane_cells


def planes_within(grid: Grid, length: float) -> int:
    return int(length * (1 + 1e-6) / grid.cellsize[0])
