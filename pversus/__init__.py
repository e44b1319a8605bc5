"""Cosmic void finding over MPI, by the VERSUS method (Findlay & Nadathur 2026).

The public interface is the names in `__all__` here and in `pversus.theory`. All else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .errors import InputError, Stopped
from .log import setup_logging

if TYPE_CHECKING:
    from . import theory
    from .finder import SphericalVoids
    from .result import load

__all__ = ["InputError", "SphericalVoids", "Stopped", "__version__", "load", "setup_logging", "theory"]

_HOMES = {"SphericalVoids": ".finder", "load": ".result"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `load` and `theory` never start MPI.
    if name == "theory":
        return import_module(".theory", __name__)
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
