"""Cosmic void finding over MPI, by the VERSUS method (Findlay & Nadathur 2026, MNRAS 551, stag1425).

`SphericalVoids` finds the voids of a catalogue or a mesh, `load` opens a saved result, `combine` makes one
sample of a survey's regions, `run_batch` takes many mocks to a covariance, and `theory` predicts the voids'
sizes. A script runs alone or under an MPI launcher. Lengths are in Mpc/h.

The public interface is the names in `__all__` here and in `pversus.theory`. All else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._version import __version__
from .errors import InputError, Stopped
from .parallel.uncaught import setup_logging

if TYPE_CHECKING:
    from . import theory
    from .batch import run_batch
    from .finder import SphericalVoids
    from .regions import combine
    from .result import load

__all__ = [
    "InputError",
    "SphericalVoids",
    "Stopped",
    "__version__",
    "combine",
    "load",
    "run_batch",
    "setup_logging",
    "theory",
]

_HOMES = {"SphericalVoids": ".finder", "load": ".result", "run_batch": ".batch", "combine": ".regions"}
_VERSUS_ONLY = {
    **dict.fromkeys(
        ["DensityMesh", "meshbuilder"], "SphericalVoids, which takes the same arguments, and its `delta`"
    ),
    **dict.fromkeys(["SizeBias", "modelling"], "pversus.theory"),
}


def __getattr__(name: str) -> object:
    # Imported on first use, so that `load` and `theory` never start MPI.
    if name == "theory":
        return import_module(".theory", __name__)
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    if name in _VERSUS_ONLY:  # `from pversus import NAME` would discard an AttributeError's message
        raise ImportError(f"pversus has no {name}, unlike VERSUS: use {_VERSUS_ONLY[name]}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
