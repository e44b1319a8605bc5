"""The settings that shape the mesh, checked."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ..data.grid import triple
from ..data.sky import is_astropy
from ..errors import InputError
from ..inputs.treatment.distortions import DEFAULT_OMEGA_M, Distortions

_FIELDS = "rsd", "disp", "disp+rsd"
_OWN_ENGINE = "IterativeFFTReconstruction"
_ENGINES = _OWN_ENGINE, "IterativeFFTParticleReconstruction", "MultiGridReconstruction"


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


@dataclass(frozen=True)
class Reconstruction:
    field: str
    f: float
    bias: float
    los: tuple[float, ...] | None  # a unit vector; None for the direction from the observer
    smoothing_radius: float
    boxpad: float | None  # of a survey's reconstruction mesh; None for that of the void mesh
    other_engine: str | None = None  # one of VERSUS's that was asked for

    def arguments(self) -> dict[str, Any]:
        names = "f", "bias", "los", "smoothing_radius", "boxpad"
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def __str__(self) -> str:
        return ", ".join([self.field, *(f"{name} = {value}" for name, value in self.arguments().items())])


def _reconstruction(field: Any, arguments: Any) -> Reconstruction | None:
    known = "f", "bias", "los", "smoothing_radius", "engine", "boxpad", "recon_pad"
    given = known_entries("recon_args", arguments, known)
    if field is None or field is False:
        return None
    if not isinstance(field, str) or field.lower() not in _FIELDS:
        raise InputError(f"reconstruct must be 'rsd', 'disp' or 'disp+rsd', not {field!r}")
    if missing := [name for name in ("f", "bias") if name not in given]:
        raise InputError(
            f"reconstruction needs {' and '.join(missing)} in recon_args (--recon-args), "
            "such as {'f': 0.8, 'bias': 2.0}"
        )
    if (bias := number("bias in recon_args", given["bias"])) <= 0:
        raise InputError(f"bias in recon_args must be positive, not {bias:g}")
    engine, pad = given.get("engine", _OWN_ENGINE), given.get("recon_pad", given.get("boxpad"))
    if not isinstance(engine, str) or engine not in _ENGINES:
        raise InputError(f"engine in recon_args cannot be {engine!r}: pversus has only {_OWN_ENGINE}")
    return Reconstruction(
        field=field.lower(),
        f=number("f in recon_args", given["f"], 0),
        bias=bias,
        los=_line_of_sight(given.get("los")),
        smoothing_radius=number("smoothing_radius in recon_args", given.get("smoothing_radius", 10), 0),
        boxpad=None if pad is None else number("the padding in recon_args", pad, 1),
        other_engine=None if engine == _OWN_ENGINE else engine,
    )


def _line_of_sight(los: Any) -> tuple[float, ...] | None:
    if los is None or (isinstance(los, str) and los.lower() == "local"):
        return None
    try:
        vector = [float(los.lower() == a) for a in "xyz"] if isinstance(los, str) else list(map(float, los))
    except (TypeError, ValueError):
        vector = []
    length = math.hypot(*vector)
    if len(vector) != 3 or not 0 < length < math.inf:
        raise InputError(f"los in recon_args must be 'x', 'y', 'z' or a vector of three numbers, not {los!r}")
    return tuple(component / length for component in vector)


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
    packed: Any = False
    strict: Any = False
    threshold_randoms: Any = 0.0
    rsd: bool = False  # the velocities need the cosmology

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
        self.threshold_randoms = number("threshold_randoms", self.threshold_randoms, 0)
        self.max_radius = number("max_radius", self.max_radius, 0)
        self.use_wisdom, self.packed, self.strict = map(bool, (self.use_wisdom, self.packed, self.strict))
        known = "boxsize", "boxcenter", "r_sep", "box_like", "volume", "cellsize", "max_radius"
        self.mesh_args = known_entries("mesh_args", self.mesh_args, known)
        try:
            self.dtype = np.dtype(self.dtype).newbyteorder("=")
            supported = self.dtype.char in "fd"
        except (TypeError, ValueError):
            supported = False
        if not supported:
            raise InputError(f"dtype must be 'f4' or 'f8', not {self.dtype!r}")
        if self.packed and self.dtype.char == "d":
            raise InputError("packed holds the mesh in 16 bits, so it cannot be used with dtype 'f8'")
        self.reconstruction = _reconstruction(self.reconstruct, self.recon_args)
        self._check_cosmology()

    def _check_cosmology(self) -> None:
        if self.omega_m is not None:
            if self.cosmology is not None:
                raise InputError("give either omega_m or cosmology, not both")
            self.omega_m = number("omega_m", self.omega_m)
            if not 0 < self.omega_m <= 1:
                raise InputError(f"omega_m must be above 0 and at most 1, not {self.omega_m:g}")
        if self.cosmology is not None and not (is_astropy(self.cosmology) or callable(self.cosmology)):
            raise InputError(
                "cosmology must be an astropy cosmology, or a function from redshift to comoving distance "
                f"in Mpc/h, not {self.cosmology!r}"
            )

    def distort(self, distortions: Distortions) -> None:
        """Stretch the box with the tracers, and give them and the reconstruction one line of sight."""
        self.rsd, recon = distortions.rsd, self.reconstruction
        self.boxsize, self.boxcenter = map(distortions.stretched, (self.boxsize, self.boxcenter))
        if recon is None:
            return
        axis = next(
            (name for name, part in zip("xyz", recon.los or (), strict=False) if abs(part) == 1), None
        )
        if self.rsd and recon.los is None:
            self.reconstruction = replace(recon, los=_line_of_sight(distortions.los))
        elif self.rsd and axis != distortions.los:
            raise InputError(f"los in recon_args is {recon.los}, but rsd moves along {distortions.los}")
        elif (
            axis and not distortions and distortions.los == "z"
        ):  # the default, which correlations would take
            distortions.los = axis

    @property
    def flat_omega_m(self) -> float:
        return DEFAULT_OMEGA_M if self.omega_m is None else self.omega_m

    @property
    def cosmology_name(self) -> str:
        if self.cosmology is None:
            return f"flat LCDM with omega_m = {self.flat_omega_m:g}"
        if is_astropy(self.cosmology):
            return str(self.cosmology)
        return f"the function {getattr(self.cosmology, '__name__', type(self.cosmology).__name__)}"

    def warn_of_unused_cosmology(self, log: logging.Logger) -> None:
        if not self.rsd and (self.omega_m is not None or self.cosmology is not None):
            log.warning("the cosmology is not used: the positions are not redshifts")

    def comparable(self) -> dict[str, Any]:
        """For comparing between ranks, where a function's address means nothing."""
        return {**vars(self), "cosmology": self.cosmology_name, "recon_args": None}

    def recorded(self) -> dict[str, Any]:
        """For the result file."""
        names, recon = (
            ("boxpad", "rand_sm_frac", "use_wisdom", "packed", "strict", "threshold_randoms"),
            self.reconstruction,
        )
        return {
            "dtype": self.dtype.name,
            **{name: getattr(self, name) for name in names},
            **({"cosmology": self.cosmology_name} if self.rsd and self.cosmology is not None else {}),
            "reconstruct": recon and recon.field,
            "recon_args": recon and recon.arguments(),
        }
