"""A table of mocks: which setting each column is, and what value each cell gives it."""

import ast
import logging
import re
import unicodedata
from contextlib import suppress
from dataclasses import fields
from typing import Any, NamedTuple

from ..errors import InputError
from ..inputs.files import expand
from ..inputs.formats.text_cells import Cells, read_cells
from ..inputs.formats.text_layout import Layout, find_decimal_mark, is_number
from ..inputs.units import read_length
from ..measure.correlation_settings import CorrelationSettings, PairWeights
from ..pipeline.setup import GROUPS
from ..settings import flag_names
from ..voids.settings import SearchSettings
from .settings import DEFAULTS, MAY_BE_FILES, check_own

_FIELDS = {
    entry.name: entry
    for group in (CorrelationSettings, PairWeights, *GROUPS, SearchSettings)
    for entry in fields(group)
    if entry.name in group.defaults() and entry.name in DEFAULTS
}
_ALIASES = {"data": "file", "data_positions": "file"} | {
    flag[2:].replace("-", "_"): name for name, entry in _FIELDS.items() for flag in flag_names(entry)
}
_LABELS = "file", "name", "region"
BIAS = "bias"
"""The column for that entry of recon_args, whose other entries stay."""

_COLUMNS = *_LABELS, BIAS, *DEFAULTS
_TEXTS = *_LABELS, "select", "random_select", "rank_by", "random_positions", "data_velocities"
_LISTS = "redshift_range", "radius_range", "particle_type", "data_cols", "random_cols"  # "0,1" is two values
_LENGTHS = "boxsize", "boxcenter", "cellsize", "mesh_cellsize", "max_radius", "radius_range"
_REMARKS = re.compile(r"(note|comment|remark|description)s?")
_WORD = re.compile(r"[^\s,()\[\]'\"]+")
_SWITCHES = dict.fromkeys(("yes", "y", "t", "on"), True) | dict.fromkeys(("no", "n", "f", "off"), False)


class Row(NamedTuple):
    place: str  # the table and the line, for messages
    file: str
    name: str
    own: dict[str, Any]
    region: str


def read_table(path: str, log: logging.Logger) -> list[Row]:
    file, *others = expand([path])
    if others:
        raise InputError(f"the table is one file, but both {file} and {others[0]} match")
    table = read_cells(file, _setting_of, _COLUMNS, "file")
    _drop_remarks(path, table)
    check_own([name for name in table.names if name not in (*_LABELS, BIAS)], path)
    if not table.rows:
        raise InputError(f"{path}: a table has a line of column names, and then a row for each mock")
    for name, unit in table.units.items():
        if not (name in _LENGTHS and read_length(unit) == (1, True)):
            expected = "Mpc/h" if name in _LENGTHS else "the unit of its flag, with none stated"
            raise InputError(f"{path}: the column {name} is in {unit!r}; give it in {expected}")
    decimal_comma = _has_decimal_commas(path, table)
    for warning in table.warnings:
        log.warning("%s", warning)
    return [
        _row(f"{path}, line {number}", {name: cells[name] for name in table.names}, decimal_comma)
        for number, cells in table.rows.items()
    ]


def _setting_of(label: str) -> str:
    name = re.sub(r"[-\s]+", "_", label.lower().lstrip("-"))
    return _ALIASES.get(name, name)


def _drop_remarks(path: str, table: Cells) -> None:
    """Any other column that is no setting, such as `weight` or `axis`, was probably meant to be used."""
    for name in [name for name in table.names if name not in _COLUMNS]:
        if _REMARKS.fullmatch(name):
            table.warnings.append(f"{path}: the column {name!r} is not a setting, and is not used")
            table.names.remove(name)
            table.units.pop(name, None)


def _is_one_number(column: str, cell: str) -> bool:
    """500,500,400 is a list."""
    return column not in _TEXTS + _LISTS and is_number(cell) and cell.count(",") < 2 and cell[-1] != ","


def _has_decimal_commas(path: str, table: Cells) -> bool:
    layout, rows = Layout(None, len(table.names), False), table.rows.values()
    columns = [tuple(row[name] for row in rows if _is_one_number(name, row[name])) for name in table.names]
    find_decimal_mark(path, layout, columns)
    if layout.warnings:  # a few rows say too little, and a wrong guess would spoil hours of searches
        doubt = layout.warnings[0].rpartition(": ")[0]
        raise InputError(f"{doubt}. Save the file with decimal points and no thousands separators")
    return layout.decimal_comma


def _row(place: str, cells: dict[str, str], decimal_comma: bool) -> Row:
    given = {column: cell for column, cell in cells.items() if cell not in ("", "-")}
    for column, cell in given.items():
        if "\0" in cell:  # neither a path nor a string in HDF5 can hold one
            raise InputError(f"{place}: the column {column} holds a NUL character: {cell[:40]!r}")
        if column not in ("file", *MAY_BE_FILES):  # a path must keep its every character
            given[column] = cell.replace("\xa0", " ")
    if "file" not in given:
        raise InputError(f"{place}: there is no file")
    file = given.pop("file")
    name, region = (unicodedata.normalize("NFC", given.pop(label, "")) for label in ("name", "region"))
    if region and not name:
        raise InputError(f"{place}: a row with a region needs a `name`, which says whose region it is")
    own = {column: _value(place, column, cell, decimal_comma) for column, cell in given.items()}
    return Row(place, file, name, own, region)


def _value(place: str, column: str, cell: str, decimal_comma: bool) -> Any:
    if column in _TEXTS:
        value = _literal(cell)
        items = value if isinstance(value, list | tuple) else [value]
        return value if value is None or all(isinstance(item, str) for item in items) else cell
    entry, default = _FIELDS.get(column), DEFAULTS.get(column)
    flag = entry.metadata["flag"] if entry else {}
    if "choices" in flag or isinstance(default, bool):  # Python's literals drop a comment themselves
        cell = re.sub(r"\s+#.*", "", cell)
    if cell.lower() in ("true", "false"):
        return cell.lower() == "true"
    value = _number(place, column, cell, decimal_comma) if _is_one_number(column, cell) else _literal(cell)
    if column == "radius_range" and isinstance(value, str) and len(limits := _WORD.findall(cell)) == 2:
        return limits  # median and inf are not Python's literals
    if isinstance(default, bool) and isinstance(value, str):  # any text would count as true
        if cell.lower() not in _SWITCHES:
            raise InputError(f"{place}: the column {column} is {cell[:40]!r}, not true or false")
        return _SWITCHES[cell.lower()]
    # pandas writes 12.0 in a column of whole numbers that has a gap.
    is_count = flag.get("type", type(default)) is int and "nargs" not in flag
    if is_count and isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value


def _number(place: str, column: str, cell: str, decimal_comma: bool) -> int | float:
    text = cell.lower().replace("d", "e").replace("−", "-")
    if decimal_comma:
        text = text.replace(".", "?").replace(",", ".")  # a point here would separate thousands
    for kind in int, float:
        with suppress(ValueError):
            return kind(text)
    raise InputError(
        f"{place}: the column {column} is {cell[:40]!r}, not a number. "
        f"Write it with a decimal {'comma' if decimal_comma else 'point'} and no thousands separators"
    )


def _literal(cell: str) -> Any:
    """A Python literal, such as a list or a dictionary, or else the text."""
    try:
        return ast.literal_eval(cell)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return cell
