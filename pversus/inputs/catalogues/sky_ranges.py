"""Telling RA, Dec and redshift from Cartesian positions when the columns have no names."""

from collections.abc import Iterable

import numpy as np

from ...data.sky import Radial
from ...data.tracers import Chunk
from ...errors import InputError

_LARGEST_PLAIN_REDSHIFT = 10.0
_SMALLEST_PLAIN_CZ = 2000.0


def ranges(chunks: Iterable[Chunk]) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest value of each column, read only until they cannot be sky coordinates."""
    low, high = np.full(3, np.inf), np.full(3, -np.inf)
    for positions, _ in chunks:
        low = np.minimum(low, [column.min() for column in positions.T])
        high = np.maximum(high, [column.max() for column in positions.T])
        if not _are_angles(low, high):
            break
    return low, high


def _are_angles(low: np.ndarray, high: np.ndarray) -> bool:
    return bool(low[0] >= -180 and high[0] <= 360 and low[1] >= -90 and high[1] <= 90)


def radial_from_ranges(
    name: str, low: np.ndarray, high: np.ndarray, rows: int, survey: bool
) -> Radial | None:
    if not _are_angles(low, high):
        return None
    if low[2] > -1.5 and 0 < high[2] <= _LARGEST_PLAIN_REDSHIFT:
        # Without randoms the columns are Cartesian, unless they would make a sheet too thin to be a box.
        sheet = rows >= 100 and high[2] > low[2] and (high - low)[:2].min() > 20 * high[2]
        return "redshift" if survey or sheet else None
    if survey and high[2] > _SMALLEST_PLAIN_CZ and low[2] > -_SMALLEST_PLAIN_CZ:
        raise InputError(
            f"{name}: the columns look like RA, Dec and cz in km/s (up to {high[2]:g}), not a redshift. "
            "Say what they are with --columns (data_cols): RA DEC CZ, RA DEC DISTANCE or X Y Z for the first "
            "three, or declare them by number, as in ra=col4 dec=col5 cz=col6"
        )
    return None
