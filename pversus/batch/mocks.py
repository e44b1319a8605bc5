"""Which mocks a batch has: from files, or from a table with settings of their own."""

import ast
import csv
import os
import re
import shlex
from collections import Counter
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..inputs.catalogues.discover import whole_of
from ..inputs.files import as_paths, existing, reading
from ..pipeline.setup import GROUPS
from ..settings import flag_names
from ..voids.settings import SearchSettings
from .settings import DEFAULTS, BatchSettings, check_own, plain

_ALIASES = {"data": "file", "data_positions": "file"} | {
    flag[2:].replace("-", "_"): entry.name
    for group in (*GROUPS, SearchSettings)
    for entry in fields(group)
    if entry.name in group.defaults() and entry.name in DEFAULTS
    for flag in flag_names(entry)
}


@dataclass
class Mock:
    file: str  # or the glob of one catalogue
    own: dict[str, Any] = field(default_factory=dict)
    name: str = ""
    pieces: list[str] | None = None  # those that are named, if the glob is ours

    def arguments(self, common: BatchSettings) -> dict[str, Any]:
        """Of `SphericalVoids`."""
        own = {name: value for name, value in self.own.items() if name in common.finder}
        return {"data_positions": self.pieces or self.file, **common.finder, **own}

    def origin(self) -> dict[str, Any]:
        return {"file": self.file, **plain(self.own)}


def list_mocks(data: Any, table: str | None) -> list[Mock]:
    """Whole catalogues, whatever their pieces. With both, they are those of `data`, with the table's rows."""
    patterns = as_paths(data)
    if patterns is None and (data is not None or table is None):
        raise InputError("a batch needs the mocks' files (--data), or a table of them (--table)")
    named = {os.path.realpath(file): file for pattern in patterns or [] for file in _matches(pattern)}
    wholes: dict[str, list[str]] = {}
    for file in named.values():
        wholes.setdefault(_catalogue_of(file), []).append(file)
    mocks = [
        Mock(whole_of(files[0]), pieces=files) if files[1:] else Mock(files[0]) for files in wholes.values()
    ]
    if table and wholes:
        rows: dict[str, list[Mock]] = {}
        for mock in _read_table(table):
            rows.setdefault(_catalogue_of(_matches(mock.file)[0]), []).append(mock)
        if absent := [files[0] for whole, files in wholes.items() if whole not in rows]:
            raise InputError(f"{table} has no row for {absent[0]}")
        mocks = [mock for whole in wholes for mock in rows[whole]]
    elif table:
        mocks = _read_table(table)

    firsts: dict[tuple[str, str], Mock] = {}
    for mock in mocks if table else []:
        first = firsts.setdefault((_catalogue_of(mock.file), repr(mock.own)), mock)
        if os.path.realpath(first.file) != os.path.realpath(mock.file) and not (first.name and mock.name):
            pieces = f"{first.file} and {mock.file} are pieces of one mock"
            raise InputError(f"{table}: {pieces}: give it one row, or name each")
    uses = Counter(mock.file for mock in mocks)
    for mock in mocks:
        details = [f"{name}={value}" for name, value in mock.own.items()] * (uses[mock.file] > 1)
        mock.name = mock.name or " ".join([mock.file, *details])
    name, count = Counter(mock.name for mock in mocks).most_common(1)[0]
    if count > 1:
        raise InputError(f"{table}: {count} rows are the mock {name}")
    return mocks


def _catalogue_of(file: str) -> str:
    return os.path.realpath(whole_of(file))


def _matches(pattern: str) -> list[str]:
    return existing(pattern) or [pattern]  # a bad mock, which fails in its turn


def catalogue_paths(mocks: list[Mock], folder: str) -> dict[str, str]:
    """By the mocks' names. They are called after the files, and after their folders too if that is needed."""
    for shorten in os.path.basename, str:
        stems = (re.sub(r"\.[A-Za-z]\w*(\.gz)?(?= |$)", "", shorten(mock.name)) for mock in mocks)
        names = [re.sub(r"[^\w.=+-]+", "_", stem).strip("._") + ".h5" for stem in stems]
        if len(set(names)) == len(names):
            return {mock.name: os.path.join(folder, name) for mock, name in zip(mocks, names, strict=True)}
    raise InputError("two mocks' catalogues would have the same name: give a table with a column `name`")


def _read_table(path: str) -> list[Mock]:
    lines = _split_lines(path)
    if len(lines) < 2:
        raise InputError(f"{path}: a table has a line of column names, and then a row for each mock")
    names = [name.lower().lstrip("-").replace("-", "_") for name in lines[0][1]]
    names = [_ALIASES.get(name, name) for name in names]
    if "file" not in names or len(set(names)) < len(names):
        raise InputError(f"{path}: the columns must differ, and one be `file`; they are {', '.join(names)}")
    check_own([name for name in names if name not in ("file", "name")], path)
    mocks = []
    for number, cells in lines[1:]:
        if len(cells) != len(names):
            raise InputError(f"{path}, line {number}: {len(cells)} values for {len(names)} columns")
        row = {name: cell for name, cell in zip(names, cells, strict=True) if cell not in ("", "-")}
        if "file" not in row:
            raise InputError(f"{path}, line {number}: there is no file")
        file, name = row.pop("file"), row.pop("name", "")
        mocks.append(Mock(file, {setting: _value(cell) for setting, cell in row.items()}, name))
    return mocks


def _split_lines(path: str) -> list[tuple[int, list[str]]]:
    """The number and the cells of each line. The names may be in the last comment before the rows."""

    def cells(line: str) -> list[str]:
        if with_commas:
            return [cell.strip() for cell in next(csv.reader([line], skipinitialspace=True))]
        return shlex.split(line, comments=True)

    try:
        with reading(path):
            text = Path(path).read_text("utf-8-sig")
        lines = [(number, line.strip()) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
        rows = [(number, line) for number, line in lines if not line.startswith("#")]
        start = lines.index(rows[0]) if rows else 0
        if start and not {"file", "data"} & set(re.split(r'[\s,"]+', rows[0][1].lower())):
            rows.insert(0, (lines[start - 1][0], lines[start - 1][1].lstrip("# ")))
        with_commas = bool(rows) and "," in rows[0][1]
        return [(number, cells(line)) for number, line in rows]
    except InputError:
        raise
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path} is not a table in text: {error}") from None


def _value(cell: str) -> Any:
    if cell.lower() in ("true", "false"):
        return cell.lower() == "true"
    try:
        return ast.literal_eval(cell)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return cell
