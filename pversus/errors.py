"""The exceptions that users see, and how their messages name a setting."""

import importlib
import re
from types import ModuleType

flags: dict[str, str] = {}
"""While a command runs, its flag for each keyword."""


class InputError(ValueError):
    """Bad input. Raised on every rank, with the same message."""


class RankFailure(RuntimeError):
    """Another rank raised something other than an InputError."""


class Stopped(RuntimeError):
    """A signal stopped the search. Raised on every rank; the checkpoint holds every finished radius."""


def in_flags(message: str) -> str:
    """Messages name a keyword at their start or after a colon, in backticks, or with its flag."""
    message = re.sub(r"(\w+) \((--[\w-]+)\)", lambda m: m[2] if m[1] in flags else m[0], message)
    message = re.sub(r" \((\w+)(=True)?\)", lambda m: "" if m[1] in flags else m[0], message)
    return re.sub(r"`(\w+)`|(?:^|(?<=: ))(\w+)(?=:? )", lambda m: flags.get(m[1] or m[2], m[0]), message)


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
