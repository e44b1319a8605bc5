"""The exceptions that users see."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """Bad input. Raised on every rank, with the same message."""


class RankFailure(RuntimeError):
    """Another rank raised something other than an InputError."""


class Stopped(RuntimeError):
    """A signal stopped the search. Raised on every rank; the checkpoint holds every finished radius."""


def import_optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a library from one of the extras, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f"{purpose} needs {package}: run `pip install {package}`, or install pversus with its "
            f"`{extra}` extra ({error})"
        ) from None
