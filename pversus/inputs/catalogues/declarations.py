"""What a user may say of a column while naming it: `ra=col4:rad`."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...errors import InputError
from ..units import is_angle, read_length

_DECLARED = re.compile(r"(?:(\w+)=)?(.+?)(?::([^:]+))?", re.S)
_ROLES = [{"x", "y", "z"}, *({"ra", "dec", third} for third in ("z", "redshift", "cz", "distance"))]


class Declared(NamedTuple):
    role: str
    column: str
    unit: str


def declarations(names: Sequence[str], exists: Callable[[str], object]) -> list[Declared]:
    """A column that is really called so wins over this syntax."""
    matches = (None if exists(name) else _DECLARED.fullmatch(name) for name in names)
    parts = (m.groups("") if m else ("", name, "") for m, name in zip(matches, names, strict=True))
    found = [Declared(role.lower(), column, unit) for role, column, unit in parts]
    if any(one.role for one in found) and {one.role or one.column.lower() for one in found} not in _ROLES:
        raise InputError(
            "columns are declared as x, y and z, or as ra, dec and one of redshift, cz and distance, "
            f"as in ra=col4 dec=col5 cz=col6; not {' '.join(names)}"
        )
    return found


def check_units(units: Sequence[str], radial: str | None) -> None:
    """Of the positions in order: RA and Dec first, if there is a `radial`."""
    for place, unit in enumerate(units):
        if radial and place < 2:
            known, choices = is_angle(unit), "an angle is in deg, rad or h"
        elif radial in (None, "distance"):
            known, choices = (
                bool(read_length(unit)),
                "a length is in Mpc/h or kpc/h, and RA is declared by ra=",
            )
        else:
            known, choices = radial == "cz" and unit == "km/s", "a redshift has no unit, and cz is in km/s"
        if unit and not known:
            raise InputError(f"a column cannot be declared to be in {unit!r} here: {choices}")
