"""Flags that several subcommands share, and the values that they take. Nothing is ever executed."""

import argparse
import ast
import math
from typing import Any

from ..errors import InputError

_MOST_RADII = 10_000


def flag(parser: Any, name: str, *aliases: str, **options: Any) -> None:
    """Add `--two-words`, and VERSUS's `--two_words` without listing it."""
    action = parser.add_argument(name, *aliases, **options)
    if "-" in name[2:]:
        hidden = {"dest": action.dest, "help": argparse.SUPPRESS, "default": argparse.SUPPRESS}
        parser.add_argument("--" + name[2:].replace("-", "_"), **{**options, **hidden})


def add_reading_flags(parser: Any) -> None:
    forms = "X Y Z [W], RA DEC Z [W], or declared as in ra=col4 dec=col5 cz=col6 or RA:rad (default: by name)"
    flag(parser, "--columns", nargs="+", metavar="NAME", help=forms)
    flag(parser, "--particle-type", metavar="N", help="of a snapshot (default: 1, dark matter)")
    flag(parser, "--length-unit", metavar="UNIT", help="of the file: Mpc/h, kpc/h, or a number of Mpc/h")


def add_catalogue_flags(parser: Any) -> None:
    """How to read --data and --random."""
    for kind in ("data", "random"):
        flag(parser, f"--{kind}-weights", metavar="W", help="a column, arithmetic over columns, or a file")
    add_reading_flags(parser)
    flag(parser, "--random-columns", nargs="+", metavar="NAME", help="(default: as --columns)")


def add_search_flags(parser: Any) -> None:
    flag(parser, "--radii", nargs="+", metavar="R", help="a list, or FIRST:LAST:STEP (default: 25:61:2)")
    flag(
        parser,
        "--void-delta",
        type=float,
        default=-0.8,
        metavar="D",
        help="positive for peaks (default: -0.8)",
    )
    for name, default, meaning in (
        ("--void-overlap", True, "the share of a sphere that may overlap others (default: true)"),
        ("--void-merge", 0.9, "a sphere merges if less than this share of it is new (default: 0.9)"),
    ):
        flag(parser, name, type=flag_or_fraction, default=default, metavar="true|false|F", help=meaning)
    flag(parser, "--threads", type=int, metavar="N", help="a rank (default: its share of the cores)")
    flag(parser, "--use-wisdom", action="store_true", help="measure the FFT plans once, and cache them")
    flag(parser, "--dtype", default="f4", choices=["f4", "f8"], help="of the mesh (default: f4)")


def search_settings(args: argparse.Namespace) -> dict[str, Any]:
    names = "void_delta", "void_overlap", "void_merge"
    return {"radii": radii(args.radii), **{name: getattr(args, name) for name in names}}


def flag_or_fraction(text: str) -> bool | float:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected true, false or a fraction, not {text!r}") from None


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


def radii(words: list[str] | None) -> list[float] | None:
    if words is None:
        return None
    try:
        if words[0].lstrip().startswith("{"):
            return _numpy_range(**dictionary("--radii", words) or {})
        return [radius for word in " ".join(words).replace(",", " ").split() for radius in _range(word)]
    except InputError:
        raise
    except (ValueError, TypeError, ArithmeticError):
        raise InputError(
            f"--radii takes numbers, FIRST:LAST:STEP, or a dictionary of start, stop and step or num, "
            f"up to {_MOST_RADII:,} radii; not {' '.join(words)}"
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
