"""Which mocks a batch has: from files, or from a table with settings of their own."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError
from ..inputs.catalogues.discover import whole_of
from ..inputs.files import as_paths, existing
from .settings import BatchSettings, plain
from .table import BIAS, read_table


@dataclass
class Region:
    """A catalogue that is searched alone: a row of the table."""

    file: str  # or the glob of one catalogue
    own: dict[str, Any] = field(default_factory=dict)
    mock: str = ""  # its name
    name: str = ""  # none if the batch has no regions
    pieces: list[str] | None = None  # those that are named, if the glob is ours
    place: str = ""  # its table and line

    def finders(self, common: BatchSettings) -> list[dict[str, Any]]:
        """The arguments of `SphericalVoids`, for each β."""
        positions = {"data_positions": self.pieces or self.file}
        return [keywords | positions for keywords in common.with_own(self.own).finders()]

    def may_be_files(self, common: BatchSettings) -> list[Any]:
        return [self.pieces or self.file, *common.with_own(self.own).may_be_files()]

    def origin(self) -> dict[str, Any]:
        return {"file": self.file, **plain(self.own)}


@dataclass
class Mock:
    name: str
    regions: list[Region]  # in the order of their names, so that the table's does not change any sum


def list_mocks(data: Any, table: str | None, common: BatchSettings, log: logging.Logger) -> list[Mock]:
    """Whole catalogues, whatever their pieces. With both, they are those of `data`, with the table's rows."""
    patterns = as_paths(data)
    if patterns is None and (data is not None or table is None):
        raise InputError("a batch needs the mocks' files (--data), or a table of them (--table)")
    named = {os.path.realpath(file): file for pattern in patterns or [] for file in _matches(pattern)}
    wholes: dict[str, list[str]] = {}
    for file in named.values():
        wholes.setdefault(_catalogue_of(file), []).append(file)
    if table:
        rows = _rows_of(table, wholes, log)
    else:
        rows = [
            Region(whole_of(one[0]), pieces=one) if one[1:] else Region(one[0]) for one in wholes.values()
        ]

    uses, mocks = Counter(row.file for row in rows), dict[str, list[Region]]()
    for row in rows:
        details = [f"{name}={value}" for name, value in row.own.items()] * (uses[row.file] > 1)
        row.mock = row.mock or " ".join([row.file, *details])
        mocks.setdefault(row.mock, []).append(row)
        if BIAS in row.own:
            _move_bias(row, common)
    listed = [Mock(name, sorted(regions, key=lambda row: row.name)) for name, regions in mocks.items()]
    _require_same_regions(listed, table)
    return listed


def _rows_of(table: str, wholes: dict[str, list[str]], log: logging.Logger) -> list[Region]:
    """Those of these catalogues, or all if there are none."""
    rows = [
        Region(row.file, row.own, row.name, row.region, place=row.place) for row in read_table(table, log)
    ]
    if wholes:
        by_catalogue: dict[str, list[Region]] = {}
        for row in rows:
            by_catalogue.setdefault(_catalogue_of(_matches(row.file)[0]), []).append(row)
        if absent := [files[0] for whole, files in wholes.items() if whole not in by_catalogue]:
            raise InputError(f"{table} has no row for {absent[0]}")
        regions = {row.name for row in rows if row.name}
        rows = [row for whole in wholes for row in by_catalogue[whole]]
        if left_out := ", ".join(sorted(regions - {row.name for row in rows})):
            log.warning("no file of the region(s) %s is named, so the mocks are measured without", left_out)
    firsts: dict[tuple[str, str], Region] = {}
    for row in rows:
        first = firsts.setdefault((_catalogue_of(row.file), repr(row.own)), row)
        if os.path.realpath(first.file) != os.path.realpath(row.file) and not (first.mock and row.mock):
            pieces = f"{first.file} and {row.file} are pieces of one mock"
            raise InputError(f"{table}: {pieces}: give it one row, or name each")
    return rows


def _move_bias(row: Region, common: BatchSettings) -> None:
    bias = row.own.pop(BIAS)
    given = row.own.get("recon_args", common.recon_args) or {}
    if "recon_args" in row.own and isinstance(given, dict) and BIAS in given:
        raise InputError(f"{row.place}: give the bias in its column or in recon_args, not in both")
    if isinstance(given, dict):  # else it is refused with the other settings
        row.own["recon_args"] = given | {BIAS: bias}


def _require_same_regions(mocks: list[Mock], table: str | None) -> None:
    rows = Counter((mock.name, region.name) for mock in mocks for region in mock.regions)
    (name, region), count = rows.most_common(1)[0]
    if count > 1:
        what = f"the region {region} of the mock {name}" if region else f"the mock {name}"
        raise InputError(f"{table}: {count} rows are {what}")
    names = {mock.name: tuple(region.name for region in mock.regions) for mock in mocks}
    usual = max(Counter(names.values()).most_common(), key=lambda kind: (kind[1], len(kind[0])))[0]
    like = next(name for name, regions in names.items() if regions == usual)
    for mock in mocks:
        if not mock.regions[0].name and mock.regions[1:]:
            raise InputError(
                f"{mock.regions[0].place}: the mock {mock.name} has regions, but this row has none"
            )
        if names[mock.name] != usual:
            raise InputError(
                f"{mock.regions[0].place}: all mocks must have the same regions, but {mock.name} has "
                f"{name_regions(names[mock.name])}, and {like} has {name_regions(usual)}"
            )


def name_regions(names: Iterable[str]) -> str:
    return " + ".join(names) or "none"


def _catalogue_of(file: str) -> str:
    return os.path.realpath(whole_of(file))


def _matches(pattern: str) -> list[str]:
    return existing(pattern, with_tables=True) or [pattern]  # a bad mock, which fails in its turn


def catalogue_paths(mocks: list[Mock], folder: str, betas: Iterable[float] | None) -> dict[str, list[str]]:
    """By the mocks' names: for each region in turn, one for each β.

    They are called after the files, and after their folders too if that is needed.
    """
    grid = [f"beta={beta!r}" for beta in betas or ()] or [""]
    for shorten in os.path.basename, str:
        paths = {
            mock.name: [
                os.path.join(folder, _file_name(shorten(mock.name), region.name, beta))
                for region in mock.regions
                for beta in grid
            ]
            for mock in mocks
        }
        if len({path for own in paths.values() for path in own}) == sum(map(len, paths.values())):
            return paths
    if any(mock.regions[0].name for mock in mocks):
        raise InputError("two catalogues would have the same name: name the mocks and regions more simply")
    raise InputError("two mocks' catalogues would have the same name: give a table with a column `name`")


def _file_name(mock: str, *details: str) -> str:
    stem = " ".join([re.sub(r"\.[A-Za-z]\w*(\.gz)?(?= |$)", "", mock), *filter(None, details)])
    return re.sub(r"[^\w.=+-]+", "_", stem).strip("._") + ".h5"
