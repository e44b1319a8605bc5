"""Arguments as numbers in range or as paths, or an InputError that names them."""

import numbers
import os
import reprlib
from typing import Any

import numpy as np

from .errors import InputError


def values(name: str, given: Any, above: float = -np.inf, below: float = np.inf) -> np.ndarray:
    """A float64 array of any shape, strictly between the limits."""
    try:
        array = np.asarray(np.nan if given is None else given, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numeric, not {reprlib.repr(given)}") from None
    bad = array[~((array > above) & (array < below))]
    if bad.size:
        limits = [f"above {above:g}"] * (above > -np.inf) + [f"below {below:g}"] * (below < np.inf)
        wanted = " and ".join(limits if len(limits) == 2 else ["finite", *limits])
        raise InputError(f"{name} must be {wanted}, not {None if given is None else f'{bad[0]:g}'}")
    return array


def number(name: str, given: Any, above: float = -np.inf, below: float = np.inf) -> float:
    array = values(name, given, above, below)
    if array.ndim:
        raise InputError(f"{name} must be one number, not {reprlib.repr(given)}")
    return float(array)


def whole(name: str, given: Any, least: int) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or int(given) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {reprlib.repr(given)}")
    return int(given)


def rising(name: str, given: Any, above: float = -np.inf) -> np.ndarray:
    array = values(name, given, above)
    if array.ndim != 1 or array.size < 2 or (np.diff(array) <= 0).any():
        raise InputError(f"{name} must be two or more numbers in increasing order, not {reprlib.repr(given)}")
    return array


def path(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, not {value!r}")
    return os.fspath(value)
