"""Moving a periodic box to redshift space, and stretching it to a fiducial cosmology."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ... import checked
from ...data import sky
from ...errors import InputError
from ...settings import Settings, setting
from ..source import Source

DEFAULT_OMEGA_M = 0.31
_SAME = 1e-4  # values of headers that differ by less are one value
_LEAST = {"redshift": -1, "w0": -10, "wa": -10}  # that a header may give, where it is not 0
_STEP = 1e-4  # in redshift, for the slope of a function's distances


def _true_or_false(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_ | int):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _axis(name: str, value: Any) -> str:
    if not isinstance(value, str) or value.lower() not in ("x", "y", "z"):
        raise InputError(f"{name} must be 'x', 'y' or 'z', not {value!r}")
    return value.lower()


_redshift = partial(checked.number, above=-1, below=1e4)


@dataclass(frozen=True)
class Distortions(Settings):
    rsd: bool = setting(False, "move the tracers to redshift space", _true_or_false)
    los: str = setting("z", "the line of sight", _axis, needs="a box", type=str.lower, choices=list("xyz"))
    redshift: Any = setting(
        None,
        "the box's redshift, which --rsd needs; by default its header's",
        _redshift,
        needs="rsd (--rsd)",
        type=float,
    )
    q_par: float = setting(1.0, "divide lengths along the line of sight by this", checked.positive)
    q_perp: float = setting(1.0, "divide lengths across the line of sight by this", checked.positive)
    omega_m: Any = None
    w0: Any = None
    wa: Any = None
    cosmology: Any = None
    rsd_factor: float | None = None  # Mpc/h for each km/s, once `settled`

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
            known.update(w0=self.w0, wa=self.wa)
        return known

    def settled(self, sources: Sequence[Source], log: logging.Logger) -> "Distortions":
        """With `rsd_factor`. What the user has not given comes from the headers."""
        if not self.rsd or self.rsd_factor is not None:
            return replace(self, cosmology=None)  # a function cannot be sent to other ranks, or stored
        redshift = _from_headers("redshift", self.redshift, sources, log)
        if redshift is None:
            raise InputError(
                f"{sources[0].name} does not give its redshift, which `rsd` needs: give `redshift`"
            )
        flat: dict[str, Any] = dict.fromkeys(("omega_m", "w0", "wa"))
        if self.cosmology is None:
            flat = {name: _from_headers(name, getattr(self, name), sources, log) for name in flat}
            flat["omega_m"] = flat["omega_m"] or DEFAULT_OMEGA_M
            parameters = flat["omega_m"], -1.0 if flat["w0"] is None else flat["w0"], flat["wa"] or 0.0
            rate_at = partial(_flat_rate, parameters)
            origin = sky.flat_name(*parameters)
        else:
            rate_at, origin = partial(_expansion_rate, self.cosmology), "the cosmology given"
        rate, first = rate_at(redshift), sources[0]
        if stated := _stated_rate(sources, log):
            there = rate_at(first.redshift or 0.0)
            if self.cosmology is None and all(_agrees(first, name, getattr(self, name)) for name in flat):
                # The formula only carries it from the header's redshift to one that is given.
                rate, origin = stated * (rate / there), f"the header of {first.name}"
            elif abs(there / stated - 1) > 0.01:
                message = "%s implies H/H0 = %.4g, but the velocities are converted by %s, which gives %.4g"
                log.warning(message, first.name, stated, origin, there)
        log.info("Expansion rate: %s", origin)
        factor = (1 + redshift) / (100 * rate)
        return replace(self, redshift=redshift, **flat, cosmology=None, rsd_factor=factor)


def _agrees(source: Source, name: str, given: float | None) -> bool:
    return given is None or (
        getattr(source, name) is not None and abs(getattr(source, name) - given) <= _SAME
    )


def _stated_rate(sources: Sequence[Source], log: logging.Logger) -> float | None:
    """E, if the headers all give it for one redshift."""
    if not all(one.expansion_rate and _agrees(one, "redshift", sources[0].redshift) for one in sources):
        return None
    return None if sources[0].redshift is None else _from_headers("expansion_rate", None, sources, log)


def _flat_rate(parameters: tuple[float, float, float], redshift: float) -> float:
    return sky.flat_expansion_rate(redshift, *parameters)


def _from_headers(name: str, given: float | None, sources: Sequence[Source], log: logging.Logger) -> Any:
    stated = [(value, source.name) for source in sources if (value := getattr(source, name)) is not None]
    if not stated:
        return given
    value, file = stated[0]
    for other, other_file in stated:
        if given is None and abs(other - value) > _SAME:
            raise InputError(f"{file} has {name} {value:g}, but {other_file} has {other:g}")
    if given is None:
        return checked.number(f"the {name} of {file}", value, _LEAST.get(name, 0))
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
