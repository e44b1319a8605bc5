"""Flags that several subcommands share, and the values that they take. Nothing is ever executed."""

import argparse
import ast
import math
from collections.abc import Collection
from dataclasses import fields
from typing import Any

from ..errors import InputError
from ..settings import Settings, flag_names

_MOST_RADII = 10_000


def flag(parser: Any, name: str, *aliases: str, **options: Any) -> None:
    """Add `--two-words`, and VERSUS's `--two_words` without listing it."""
    action = parser.add_argument(name, *aliases, **options)
    if "-" in name[2:]:
        hidden = {"dest": action.dest, "help": argparse.SUPPRESS, "default": argparse.SUPPRESS}
        parser.add_argument("--" + name[2:].replace("-", "_"), **{**options, **hidden})


def add_flags(parser: Any, group: type[Settings], *only: str, but: Collection[str] = ()) -> None:
    """A flag for each of a group's settings, or for `only` these. `arguments_of` gives their values."""
    for entry in fields(group):
        options = dict(entry.metadata.get("flag", {}))
        if not options.get("help") or entry.name in but or entry.name not in (only or [entry.name]):
            continue
        names, options = flag_names(entry), {"dest": entry.name, "default": entry.default, **options}
        options.pop("names", None)
        if type(entry.default) in (int, float):
            options.setdefault("type", type(entry.default))
        if entry.default is False:
            options["action"] = "store_true"
        elif "choices" not in options:
            last_word = names[0].rpartition("-")[2].upper()
            options.setdefault("metavar", {int: "N", float: "X"}.get(options.get("type", str), last_word))
        if options["default"] is not None and entry.default is not False:
            options["help"] += " (default: %(default)s)"
        flag(parser, *names, **options)


def arguments_of(args: argparse.Namespace, *groups: type[Settings]) -> dict[str, Any]:
    """The keywords of these groups that the command has flags for."""
    found = {name: getattr(args, name) for group in groups for name in group.defaults() if name in args}
    for name, words in found.items():
        if name in ("radii", "beta") or name.endswith("_edges"):
            found[name] = radii(words, "--" + name.replace("_", "-"))
        elif name.endswith("_args"):
            found[name] = dictionary("--" + name.replace("_", "-"), words)
        elif name == "los" and isinstance(words, list) and len(words) == 1:
            found[name] = words[0]
    return found


def dictionary(name: str, words: list[str] | None) -> dict[str, Any] | None:
    """A Python literal, which the shell may have split into words."""
    if words is None:
        return None
    try:
        value = ast.literal_eval(" ".join(words).strip())
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        value = None
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a dictionary of plain values, in quotes, not {' '.join(words)}")
    return value


def radii(words: list[str] | None, name: str = "--radii") -> list[float] | None:
    if words is None:
        return None
    try:
        if words[0].lstrip().startswith("{"):
            return _numpy_range(**dictionary(name, words) or {})
        return [radius for word in " ".join(words).replace(",", " ").split() for radius in _range(word)]
    except InputError:
        raise
    except (ValueError, TypeError, ArithmeticError):
        raise InputError(
            f"{name} takes numbers, FIRST:LAST:STEP, or a dictionary of start, stop and step or num, "
            f"up to {_MOST_RADII:,} of them; not {' '.join(words)}"
        ) from None


def _steps(first: float, step: float, count: int) -> list[float]:
    if not 0 < count <= _MOST_RADII:
        raise ValueError
    return [round(first + i * step, 10) for i in range(count)]


def _range(word: str) -> list[float]:
    if ":" not in word:
        return [float(word)]
    first, last, step = map(float, word.split(":"))
    step = math.copysign(step, last - first)
    return _steps(first, step, math.floor((last - first) / step + 1e-9) + 1)


def _numpy_range(start: float, stop: float, step: float | None = None, num: int | None = None) -> list[float]:
    """As in VERSUS: `step` leaves `stop` out, like arange, and `num` includes it, like linspace."""
    if step is not None and num is None:
        return _steps(start, step, math.ceil((stop - start) / step))
    if step is None and num is not None:
        return _steps(start, (stop - start) / max(num - 1, 1), num)
    raise ValueError
