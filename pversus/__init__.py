"""Cosmic void finding over MPI, by the VERSUS method (Findlay & Nadathur 2026).

The public interface is the names in `__all__` here and in `pversus.theory`. All else is private.
"""

from ._version import __version__
from .errors import InputError
from .log import setup_logging

__all__ = ["InputError", "__version__", "setup_logging"]
