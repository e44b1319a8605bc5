"""The settings that shape the mesh, checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError
from .grid import triple


def number(name: str, value: Any, least: float = -math.inf) -> float:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, Real) or not math.isfinite(value) or float(value) < least:
        bound = f" of at least {least:g}" if least > -math.inf else ""
        raise InputError(f"{name} must be a finite number{bound}, not {value!r}")
    return float(value)


def known_entries(name: str, entries: Any, known: tuple[str, ...]) -> dict[str, Any]:
    """A dictionary argument without its Nones."""
    if entries is None:
        return {}
    if not isinstance(entries, Mapping):
        raise InputError(f"{name} must be a dictionary, not {entries!r}")
    if unknown := [key for key in entries if key not in known]:
        raise InputError(f"{name} has no entry {unknown[0]!r}; it takes {', '.join(known)}")
    return {key: value for key, value in entries.items() if value is not None}


@dataclass
class MeshOptions:
    """Made from the arguments of `SphericalVoids` of the same names."""

    cellsize: Any
    nmesh: Any
    boxsize: Any
    boxcenter: Any
    boxpad: Any
    rand_sm_frac: Any
    dtype: Any
    use_wisdom: Any
    mesh_args: Any
    reconstruct: Any
    recon_args: Any
    omega_m: Any
    cosmology: Any
    max_radius: Any

    def __post_init__(self) -> None:
        self.cellsize = triple("cellsize", 4.0 if self.cellsize is None else self.cellsize)
        if self.nmesh is not None:
            self.nmesh = triple("nmesh", self.nmesh, whole=True)
        if self.boxsize is not None:
            self.boxsize = triple("boxsize", self.boxsize)
        if self.boxcenter is not None:
            self.boxcenter = triple("boxcenter", self.boxcenter, positive=False)
        self.boxpad = number("boxpad", self.boxpad, 1)
        self.rand_sm_frac = number("rand_sm_frac", self.rand_sm_frac, 0)
        self.max_radius = number("max_radius", self.max_radius, 0)
        self.use_wisdom = bool(self.use_wisdom)
        known = "boxsize", "boxcenter", "r_sep", "box_like", "volume", "cellsize"
        self.mesh_args = known_entries("mesh_args", self.mesh_args, known)
        try:
            self.dtype = np.dtype(self.dtype).newbyteorder("=")
            supported = self.dtype.char in "fd"
        except (TypeError, ValueError):
            supported = False
        if not supported:
            raise InputError(f"dtype must be 'f4' or 'f8', not {self.dtype!r}")

    def comparable(self) -> dict[str, Any]:
        """For comparing between ranks, where a function's address means nothing."""
        return {**vars(self), "cosmology": type(self.cosmology).__name__}

    def recorded(self) -> dict[str, Any]:
        """For the result file."""
        names = "boxpad", "rand_sm_frac", "use_wisdom", "reconstruct"
        return {"dtype": self.dtype.name, **{name: getattr(self, name) for name in names}}
