"""The exceptions that users see, and how their messages name a setting."""

import importlib
import re
from types import ModuleType

flags: dict[str, str] = {}
"""While a command runs, its flag for each keyword."""

_QUOTED = re.compile(
    r"""((?<!\w)(?:'[^']*'|"[^"]*")|(?: columns are:|; it takes) .*|\w+ in(?= recon_)|^\w+: no such)"""
)
_KEYWORD = re.compile(
    r"`\w+`|(?:^|(?<=: )|(?<= different ))\w+(?= )"
    r"|(?<!\S)(?:[a-z]+_\w+|box(?:size|center|pad)|cellsize|nmesh|nmu|dtype)(?=[,:]? |$)"
)


class InputError(ValueError):
    """Bad input. Raised on every rank, with the same message."""


class RankFailure(RuntimeError):
    """Another rank raised something other than an InputError."""


class Stopped(RuntimeError):
    """A signal stopped the search. Raised on every rank; the checkpoint holds every finished radius."""


def in_flags(message: str) -> str:
    """For the command line. A keyword that is also a plain word must start a clause, or be in backticks."""
    message = re.sub(r"(\w+) \((--[\w-]+)\)", lambda m: m[2] if m[1] in flags else m[0], message)
    message = re.sub(r" \((\w+)(=True)?\)", lambda m: "" if m[1] in flags else m[0], message)
    parts = _QUOTED.split(message)  # the user's words, and the entries of dictionaries, stay
    parts[::2] = (_KEYWORD.sub(_as_flag, part) for part in parts[::2])
    return "".join(parts)


def _as_flag(match: re.Match[str]) -> str:
    keyword = match[0].strip("`")
    return flags.get(keyword, keyword if flags else match[0])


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
