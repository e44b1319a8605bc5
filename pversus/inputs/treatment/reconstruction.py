"""The settings of a reconstruction, checked. survey/reconstruction.py carries it out."""

import math
import os
from dataclasses import dataclass
from numbers import Real
from typing import Any

from ... import checked
from ...errors import InputError

FIELDS = "rsd", "disp", "disp+rsd"
WEIGHTS = {"data": "weights", "randoms": "random_weights"}
"""The entries for a reconstruction's own weights, by the role of their catalogue."""

ENTRIES = "f", "bias", "los", "smoothing_radius", "engine", "boxpad", "recon_pad", *WEIGHTS.values()
_OWN_ENGINE = "IterativeFFTReconstruction"
_ENGINES = _OWN_ENGINE, "IterativeFFTParticleReconstruction", "MultiGridReconstruction"


@dataclass(frozen=True)
class Reconstruction:
    field: str
    f: float
    bias: float
    los: tuple[float, ...] | None  # a unit vector; None for the direction from the observer
    smoothing_radius: float
    boxpad: float | None  # of a survey's reconstruction mesh; None for that of the void mesh
    other_engine: str | None = None  # one of VERSUS's that was asked for
    weights: str | None = None  # in words, if they are not the search's
    random_weights: str | None = None

    @classmethod
    def of(cls, field: Any, given: dict[str, Any]) -> "Reconstruction":
        """From the arguments `reconstruct` and `recon_args`."""
        if not isinstance(field, str) or field.lower() not in FIELDS:
            raise InputError(f"reconstruct must be 'rsd', 'disp' or 'disp+rsd', not {field!r}")
        if missing := [name for name in ("f", "bias") if name not in given]:
            raise InputError(
                f"reconstruction needs {' and '.join(missing)} in recon_args (--recon-args), "
                "such as {'f': 0.8, 'bias': 2.0}"
            )
        if (bias := checked.numeric_scalar("bias in recon_args", given["bias"])) <= 0:
            raise InputError(f"bias in recon_args must be positive, not {bias:g}")
        engine, pad = given.get("engine", _OWN_ENGINE), given.get("recon_pad", given.get("boxpad"))
        if not isinstance(engine, str) or engine not in _ENGINES:
            raise InputError(f"engine in recon_args cannot be {engine!r}: pversus has only {_OWN_ENGINE}")
        los, radius = given.get("los", "local"), given.get("smoothing_radius", 10)
        is_local = isinstance(los, str) and los.lower() == "local"
        vector = None if is_local else checked.direction("los in recon_args", los)
        return cls(
            field=field.lower(),
            f=checked.numeric_scalar("f in recon_args", given["f"], least=0),
            bias=bias,
            los=vector and tuple(component / math.hypot(*vector) for component in vector),
            smoothing_radius=checked.numeric_scalar("smoothing_radius in recon_args", radius, least=0),
            boxpad=None if pad is None else checked.numeric_scalar("boxpad in recon_args", pad, least=1),
            other_engine=None if engine == _OWN_ENGINE else engine,
            **{name: _in_words(given[name]) for name in WEIGHTS.values() if name in given},
        )

    def arguments(self) -> dict[str, Any]:
        names = "f", "bias", "los", "smoothing_radius", "boxpad", *WEIGHTS.values()
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def __str__(self) -> str:
        return ", ".join([self.field, *(f"{name} = {value}" for name, value in self.arguments().items())])


def _in_words(weights: Any) -> str:
    if isinstance(weights, list | tuple) and weights and isinstance(weights[0], str | os.PathLike):
        return " ".join(map(str, weights))
    return str(weights) if isinstance(weights, str | os.PathLike | Real) else "array"
