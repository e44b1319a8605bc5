"""Choosing which columns of a source are the positions and the weights."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..data.sky import Radial
from ..errors import InputError
from .expression import Expression
from .source import UNNAMED, Block, Column, Source

_CARTESIAN = [[form.format(axis) for axis in "xyz"] for form in ("{}", "pos_{}", "pos{}", "{}_pos", "{}pos")]
_VECTORS = ["Coordinates", "Position", "Positions", "pos", "xyz"]
_RA = ["RA", "RAJ2000", "RA_J2000", "RA_deg", "RAdeg", "TARGET_RA", "right_ascension"]
_DEC = ["DEC", "DEJ2000", "DECJ2000", "DEC_J2000", "DEC_deg", "DEdeg", "TARGET_DEC", "declination"]
_RADIAL = ["Z", "redshift", "CZ", "distance", "comoving_distance"]
_DISTANCE_WORDS = {"r", "d", "dc", "dist", "distance", "chi", "comoving", "rgal", "rcom", "dcom"}
_HOW = "--columns (data_cols)"


@dataclass(frozen=True)
class Selection:
    positions: tuple[Column, ...]
    radial: Radial | None = None
    by_range: bool = False  # no name says whether these are Cartesian or sky coordinates
    weights: Expression | None = None
    operands: dict[str, Column] = field(default_factory=dict)  # of `weights`
    by_mass: bool = False  # the weights are particle masses that nobody asked for
    warning: str | None = None

    @property
    def columns(self) -> list[Column]:
        return list(dict.fromkeys([*self.positions, *self.operands.values()]))

    def weigh(self, block: Block, rows: int) -> np.ndarray | None:
        operands = {name: column.of(block) for name, column in self.operands.items()}
        return self.weights.evaluate(operands, rows) if self.weights else None


def parse_columns(columns: str | Sequence[str | int] | None) -> list[str]:
    """The user's names: three columns or one (N, 3) column, and then perhaps the weights."""
    if columns is None:
        return []
    items = [columns] if isinstance(columns, str) or not np.iterable(columns) else columns
    names = [str(item).strip() for item in items]
    if len(names) == 1 and len(words := names[0].replace(",", " ").split()) in (3, 4):
        return words
    if not 1 <= len(names) <= 4:
        raise InputError(f"{_HOW} takes three names, and a fourth for the weights, not {names}")
    return names


def list_columns(source: Source) -> str:
    if UNNAMED in source.fields:
        width = max(1, source.fields[UNNAMED])
        return "col1 (unnamed)" if width == 1 else f"col1 to col{width} (unnamed)"
    names = [f"{name} ({width} wide)" if width else name for name, width in source.fields.items()]
    return ", ".join(names) or "none"


def find_field(source: Source, name: str) -> str | None:
    """By its exact name, or else in any case; an HDF5 dataset also without its groups."""
    if name in source.fields:
        return name
    wanted = name.lower().lstrip("/").removeprefix(f"{source.group.lower()}/")
    matches = [key for key in source.fields if key.lower() == wanted]
    if not matches and source.format == "HDF5":
        matches = [key for key in source.fields if key.lower().endswith("/" + wanted)]
    if len(matches) > 1:
        raise InputError(f"{source.name}: {name!r} could be {' or '.join(matches)}; choose with {_HOW}")
    return matches[0] if matches else None


def find_column(source: Source, name: str) -> Column | None:
    """One number a row: a field, a component such as pos[0], or an unnamed column such as col1."""
    if UNNAMED in source.fields:
        width, number = source.fields[UNNAMED], _column_number(name)
        if number is None or not 1 <= number <= max(1, width):
            return None
        return Column(UNNAMED, number - 1 if width else None)
    if (key := find_field(source, name)) is not None:
        return {0: Column(key), 1: Column(key, 0)}.get(source.fields[key])
    if source.numbered and 1 <= (place := _column_number(name) or 0) <= len(source.fields):
        return Column(list(source.fields)[place - 1])
    match = re.fullmatch(r"(.+)\[([0-9]+)\]", name)
    if match and (key := find_field(source, match[1])) and int(match[2]) < source.fields[key]:
        return Column(key, int(match[2]))
    return None


def _column_number(name: str) -> int | None:
    match = re.fullmatch(r"(?:col)?([0-9]+)", name.lower())
    return int(match[1]) if match else None


def _require(source: Source, name: str, advice: str = "") -> Column:
    column = find_column(source, name)
    if column is None:
        raise InputError(
            f"{source.name} has no numeric column {name!r}{advice}. Its columns are: {list_columns(source)}"
        )
    return column


def select(source: Source, names: list[str], weights: str | None, role: str, survey: bool) -> Selection:
    """`weights` is a column or arithmetic, "" if they come from elsewhere, or None if none were given."""
    count = 1 if len(names) < 3 else 3
    names, fourth = names[:count], names[count] if len(names) > count else None
    width, warning = source.fields.get(UNNAMED), None
    numbered = bool(names) and all(_column_number(name) is not None for name in names)
    by_range = width is not None and (numbered or not names)
    if width is not None and not numbered:
        positions, warning = _first_three(source, names)
        if fourth and width > 3 and fourth.isidentifier() and _column_number(fourth) is None:
            fourth = "col4"
        if width == 4 and source.fourth_is_weight:
            fourth, warning = fourth or "col4", None
    elif source.names_in_doubt and len(source.fields) == 3 and not _answers_to(source, names, survey):
        positions, by_range = [Column(name) for name in source.fields], not names
        warning = f"{source.name}: the comment '{' '.join(source.fields)}' is not taken to name the columns"
    else:
        names = names or _detect(source, survey)
        positions = _vector(source, names[0]) if len(names) == 1 else [_require(source, n) for n in names]
        if numbered and width is None:
            names = [column.field for column in positions]
    if len(set(positions)) < 3:
        raise InputError(f"{_HOW} must name three different columns, not {' '.join(names)}")
    order, radial = _sky_order(names) if len(names) == 3 else ([0, 1, 2], None)

    advice = ", which the weights need"
    if weights is None and fourth:
        weights, advice = fourth, f", the weights in {_HOW}"
        if role == "randoms":
            advice += (
                ". That entry applies to the randoms too: give it as --data-weights (data_weights) instead, "
                "or give the randoms their own with --random-weights (random_weights)"
            )
    by_mass = weights is None and source.masses is not None
    expression = weights_in(source, (source.masses if by_mass else weights) or None)
    return Selection(
        positions=tuple(positions[index] for index in order),
        radial=radial,
        by_range=by_range,
        weights=expression,
        operands={name: _require(source, name, advice) for name in expression.names} if expression else {},
        by_mass=by_mass,
        warning=warning,
    )


def weights_in(source: Source, text: str | None) -> Expression | None:
    """A column's name wins over arithmetic, but a number is a number."""
    if text is None:
        return None
    if not text.strip().isdigit() and find_column(source, text):
        return Expression(text, text)
    return Expression.parse(text)


def _first_three(source: Source, names: list[str]) -> tuple[list[Column], str | None]:
    """Of columns without names, with a warning if there are more."""
    width = source.fields[UNNAMED]
    transposed = source.rows in (3, 4) and width > 16
    if width < 3 or transposed:
        shape = (source.rows, width) if width else (source.rows,)
        hint = "; transpose it" if transposed else ""
        raise InputError(f"{source.name}: positions need shape (N, 3), not {shape}{hint}")
    if len(names) == 1:
        raise InputError(f"{source.name} has no column {names[0]!r}. Its columns are: {list_columns(source)}")
    positions = [Column(UNNAMED, axis) for axis in range(3)]
    if width == 3 or names:
        return positions, None
    fact = f"{source.name} has {width} columns without names"
    advice = f"Choose the positions with {_HOW}, as in col2 col3 col4"
    if source.first_is_counter:
        raise InputError(f"{fact}, and the first looks like row numbers. {advice}")
    return positions, f"{fact}: only the first three are read. {advice}"


def _answers_to(source: Source, names: list[str], survey: bool) -> bool:
    try:
        return any(find_column(source, name) for name in names or _detect(source, survey))
    except InputError:
        return False


def _vector(source: Source, name: str) -> list[Column]:
    key = find_field(source, name)
    if key is None or source.fields[key] not in (3, 4):
        raise InputError(
            f"{source.name} has no (N, 3) column {name!r}: give {_HOW} one of those, or three plain columns. "
            f"Its columns are: {list_columns(source)}"
        )
    return [Column(key, axis) for axis in range(3)]


def _detect(source: Source, survey: bool) -> list[str]:
    def first(candidates: list[str]) -> list[str]:
        return next(([name] for name in candidates if find_column(source, name)), [])

    cartesian = next((names for names in _CARTESIAN if all(find_column(source, n) for n in names)), [])
    sky = first(_RA) + first(_DEC)
    if len(sky) == 2 and (survey or not cartesian):
        # Beside X and Y, Z is not a redshift, unless the file has both z and Z.
        z_is_taken = cartesian == _CARTESIAN[0] and find_field(source, "z") == find_field(source, "Z")
        sky += first(_RADIAL[1:] if z_is_taken else _RADIAL)
    if len(sky) == 3 and survey:
        return sky
    if cartesian:
        return cartesian
    for name in _VECTORS:
        if (key := find_field(source, name)) and source.fields[key] == 3:
            return [key]
    if len(sky) == 3:
        return sky
    if list(source.fields.values()) == [3]:  # the one dataset of a file, whatever it is called
        return list(source.fields)
    raise InputError(
        f"{source.name} has neither columns X, Y, Z nor RA, DEC, Z: name the positions with {_HOW}. "
        f"Its columns are: {list_columns(source)}"
    )


def _sky_order(names: list[str]) -> tuple[list[int], Radial | None]:
    """The order that puts RA and Dec first, and what the third is; None if the names are Cartesian."""
    names = [name.rpartition("/")[2].lower() for name in names]
    words = [{name, *re.split(r"[^a-z0-9]+", name)} for name in names]
    ra = [i for i in range(3) if words[i] & {"alpha", *map(str.lower, _RA)}]
    dec = [i for i in range(3) if words[i] & {"delta", "de", "decl", *map(str.lower, _DEC)}]
    if len(ra) == len(dec) == 1 and ra != dec:
        third = 3 - ra[0] - dec[0]
        radial: Radial = "redshift"
        if words[third] & {"cz", "v", "vel", "velocity", "vcmb", "vhel", "vhelio"}:
            radial = "cz"
        elif words[third] & _DISTANCE_WORDS and not words[third] & {"z", "redshift"}:
            radial = "distance"
        return [ra[0], dec[0], third], radial
    if any(found & {"ra", "dec", "redshift"} for found in words):
        raise InputError(f"sky positions need RA, Dec and a redshift or distance, not {' '.join(names)}")
    return [0, 1, 2], None
