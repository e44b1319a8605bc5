"""Arguments as numbers in range, as paths and the like, or an InputError that names them."""

import math
import numbers
import os
import reprlib
from collections.abc import Mapping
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


def numeric_scalar(name: str, given: Any, least: float = -np.inf) -> float:
    """Unlike `number`, it refuses text, and takes an array of one value."""
    if isinstance(given, np.ndarray) and given.size == 1:
        given = given.item()
    if not isinstance(given, numbers.Real) or not math.isfinite(given) or float(given) < least:
        bound = f" of at least {least:g}" if least > -np.inf else ""
        raise InputError(f"{name} must be a finite number{bound}, not {given!r}")
    return float(given)


def positive(name: str, given: Any) -> float:
    return number(name, given, above=0)


def whole(name: str, given: Any, least: int) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or int(given) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {reprlib.repr(given)}")
    return int(given)


def switch(name: str, given: Any) -> bool:
    return bool(given)


def rising(name: str, given: Any, above: float = -np.inf) -> np.ndarray:
    array = values(name, given, above)
    if array.ndim != 1 or array.size < 2 or (np.diff(array) <= 0).any():
        raise InputError(f"{name} must be two or more numbers in increasing order, not {reprlib.repr(given)}")
    return array


def direction(name: str, given: Any) -> tuple[float, ...]:
    """A vector of any length, from one or from the name of an axis."""
    if isinstance(given, str) and given.lower() in ("x", "y", "z"):
        return tuple(float(given.lower() == axis) for axis in "xyz")
    vector = np.zeros(0) if isinstance(given, str) else values(name, given)
    if vector.shape != (3,) or not vector.any():
        raise InputError(f"{name} must be 'x', 'y', 'z' or a vector of three numbers, not {given!r}")
    return tuple(vector.tolist())


def entries(name: str, given: Any, known: tuple[str, ...]) -> dict[str, Any]:
    """A dictionary without its Nones."""
    if not isinstance(given, Mapping):
        raise InputError(f"{name} must be a dictionary, not {given!r}")
    if unknown := [key for key in given if key not in known]:
        raise InputError(f"{name} has no entry {unknown[0]!r}; it takes {', '.join(known)}")
    return {key: value for key, value in given.items() if value is not None}


def path(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, not {value!r}")
    return os.fspath(value)
