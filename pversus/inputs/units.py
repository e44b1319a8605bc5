"""Units of length and angle, as files and users spell them."""

import math
import re

import numpy as np

from ..errors import InputError

_PREFIXES = {"pc": 1e-6, "kpc": 1e-3, "mpc": 1.0, "gpc": 1e3}
_PER_H = r"(?:little)?h(?:\^|\*\*)?[({]?-1[)}]?"
_LENGTH = re.compile(rf"({_PER_H}[.*]?)?c?([kmg]?pc)(/(?:little)?h|[.*]?{_PER_H})?")
_DEGREES = {
    **dict.fromkeys(("deg", "degree", "°"), 1.0),
    **dict.fromkeys(("rad", "radian"), 180 / math.pi),
    **dict.fromkeys(("h", "hr", "hour", "hourangle"), 15.0),
    "arcmin": 1 / 60,
    "arcsec": 1 / 3600,
}


def read_length(text: str) -> tuple[float, bool] | None:
    """The size of a unit such as "kpc/h" or "h^-1 Mpc" in Mpc or Mpc/h, and whether it has the h."""
    match = _LENGTH.fullmatch("".join(text.lower().split()))
    return (_PREFIXES[match[2]], bool(match[1] or match[3])) if match else None


def is_angle(unit: str) -> bool:
    return unit.strip().lower().removesuffix("s") in _DEGREES


def degrees_in(unit: str) -> float:
    return _DEGREES.get(unit.strip().lower().removesuffix("s"), 1.0)


def parse_length_unit(value: str | float | None) -> float | None:
    """Mpc/h in the unit that a user names."""
    if value is None:
        return None
    size, has_h = read_length(str(value)) or (0.0, False)
    if has_h:
        return size
    try:
        if 0 < float(value) < math.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"length_unit must be Mpc/h, kpc/h, or the number of Mpc/h in the file's unit (for Mpc, that is h), "
        f"not {value!r}"
    )


def name_length(unit: float) -> str:
    return {1.0: "Mpc/h", 1e-3: "kpc/h", 1e3: "Gpc/h"}.get(unit, f"units of {unit:.8g} Mpc/h")


def convert(values: np.ndarray, unit: float) -> np.ndarray:
    """`values * unit` in double precision."""
    if unit == 1e-3:  # 0.001 is not exact, and 1000 is
        return np.divide(values, 1000.0, dtype=np.float64, order="C")
    return np.multiply(values, unit, dtype=np.float64, order="C")
