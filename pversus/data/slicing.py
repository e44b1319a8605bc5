"""The part of a mesh that a picture shows."""

import math
from collections.abc import Sequence

from .. import checked
from ..errors import InputError
from .grid import Grid


class Slice:
    """From `low` to `high` along `axis`. `nodes` are those within, or else the nearest one."""

    def __init__(self, grid: Grid, slice_axis: str, slice_range: Sequence[float]) -> None:
        if not isinstance(slice_axis, str) or slice_axis.upper() not in ("X", "Y", "Z"):
            raise InputError(f"slice_axis must be 'X', 'Y' or 'Z', not {slice_axis!r}")
        self.axis = "XYZ".index(slice_axis.upper())
        self.shown = [axis for axis in range(3) if axis != self.axis]
        limits = checked.values("slice_range", slice_range)
        if limits.shape != (2,) or limits[0] > limits[1]:
            raise InputError(f"slice_range must be a lower and an upper limit in Mpc/h, not {slice_range}")
        self.low, self.high = limits.tolist()
        corner, cell = float(grid.corner[self.axis]), float(grid.cellsize[self.axis])
        end, last = corner + float(grid.boxsize[self.axis]), int(grid.nmesh[self.axis]) - 1
        if self.high < corner or self.low > end:
            raise InputError(
                f"slice_range {self.low:g} to {self.high:g} misses the box, which spans "
                f"{corner:g} to {end:g} in {'XYZ'[self.axis]}"
            )
        start = max(math.ceil((self.low - corner) / cell - 1e-9), 0)
        stop = min(math.floor((self.high - corner) / cell + 1e-9), last) + 1
        if start >= stop:
            start = min(max(round(((self.low + self.high) / 2 - corner) / cell), 0), last)
            stop = start + 1
        self.nodes = slice(start, stop)
