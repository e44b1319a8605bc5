"""Moving a periodic box to redshift space, and stretching it to a fiducial cosmology."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import checked
from ...data import sky
from ...errors import InputError
from ..source import Source

DEFAULT_OMEGA_M = 0.31
_STEP = 1e-4  # in redshift, for the slope of a function's distances


@dataclass
class Distortions:
    """Made from the arguments of `SphericalVoids` of the same names."""

    rsd: Any = False
    los: Any = "z"
    redshift: Any = None
    q_par: Any = 1.0
    q_perp: Any = 1.0
    omega_m: Any = None
    cosmology: Any = None
    rsd_factor: float | None = None  # Mpc/h for each km/s, once `settled`

    def __post_init__(self) -> None:
        if not isinstance(self.rsd, bool | np.bool_ | int):
            raise InputError(f"rsd must be True or False, not {self.rsd!r}")
        if not isinstance(self.los, str) or self.los.lower() not in ("x", "y", "z"):
            raise InputError(f"los must be 'x', 'y' or 'z', not {self.los!r}")
        self.rsd, self.los = bool(self.rsd), self.los.lower()
        if self.redshift is not None:
            self.redshift = checked.number("redshift", self.redshift, -1, 1e4)
        self.q_par = checked.number("q_par", self.q_par, 0)
        self.q_perp = checked.number("q_perp", self.q_perp, 0)

    @classmethod
    def of_search(cls, settings: Mapping[str, Any]) -> "Distortions":
        names = "rsd", "los", "redshift", "q_par", "q_perp", "rsd_factor"
        return cls(**{name: settings[name] for name in names if settings.get(name) is not None})

    def __bool__(self) -> bool:
        return self.rsd or (self.q_par, self.q_perp) != (1, 1)

    def __str__(self) -> str:
        parts = []
        if self.rsd:
            parts.append(
                f"redshift space at z = {self.redshift:g} ({self.rsd_factor:.6g} Mpc/h for each km/s)"
            )
        if (self.q_par, self.q_perp) != (1, 1):
            parts.append(f"q_par = {self.q_par:g}, q_perp = {self.q_perp:g}")
        return ", ".join([*parts, f"line of sight {self.los}"])

    @property
    def axis(self) -> int:
        return "xyz".index(self.los)

    @property
    def q(self) -> np.ndarray:
        """What lengths along x, y and z are divided by."""
        return np.where(np.arange(3) == self.axis, self.q_par, self.q_perp)

    def stretched(self, lengths: np.ndarray | None) -> np.ndarray | None:
        return None if lengths is None else lengths / self.q

    def recorded(self) -> dict[str, Any]:
        """For the result file."""
        known = {name: getattr(self, name) for name in ("rsd", "los", "q_par", "q_perp")}
        if self.rsd:
            known.update(redshift=self.redshift, rsd_factor=self.rsd_factor, omega_m=self.omega_m)
        return known

    def settled(self, sources: Sequence[Source], log: logging.Logger) -> "Distortions":
        """With `rsd_factor`. What the user has not given comes from the headers."""
        if not self.rsd or self.rsd_factor is not None:
            return replace(self, cosmology=None)  # a function cannot be sent to other ranks
        redshift = _from_headers("redshift", self.redshift, sources, log)
        if redshift is None:
            raise InputError(
                f"{sources[0].name} does not give its redshift, which rsd needs: give --redshift"
            )
        omega_m = None
        if self.cosmology is None:
            omega_m = _from_headers("omega_m", self.omega_m, sources, log) or DEFAULT_OMEGA_M
            log.info("Expansion rate: flat LCDM with omega_m = %g", omega_m)
            rate = math.sqrt(omega_m * (1 + redshift) ** 3 + 1 - omega_m)
        else:
            rate = _expansion_rate(self.cosmology, redshift)
        factor = (1 + redshift) / (100 * rate)
        return replace(self, redshift=redshift, omega_m=omega_m, cosmology=None, rsd_factor=factor)


def _from_headers(name: str, given: float | None, sources: Sequence[Source], log: logging.Logger) -> Any:
    stated = [(value, source.name) for source in sources if (value := getattr(source, name)) is not None]
    if not stated:
        return given
    value, file = stated[0]
    for other, other_file in stated:
        if given is None and abs(other - value) > 1e-4:
            raise InputError(f"{file} has {name} {value:g}, but {other_file} has {other:g}")
    if given is None:
        return checked.number(f"the {name} of {file}", value, -1 if name == "redshift" else 0)
    if abs(given - value) > 0.01:
        log.warning(
            "%s has %s %g, but the velocities are converted with the %g given", file, name, value, given
        )
    return given


def _expansion_rate(cosmology: Any, redshift: float) -> float:
    """E(z) = H(z) / H(0)."""
    if sky.is_astropy(cosmology):
        return float(cosmology.efunc(redshift))
    z, distances = sky.function_distances(cosmology, max(redshift - _STEP, 0), redshift + _STEP)
    return float(sky.SPEED_OF_LIGHT / 100 * (z[-1] - z[0]) / (distances[-1] - distances[0]))
