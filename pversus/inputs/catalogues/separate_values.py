"""Weights or velocities that come apart from the positions, in an array or in files of their own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from ..files import as_paths, name_files
from ..formats.arrays import open_array
from ..source import Source
from .columns import find_column, list_columns
from .reader import check_finite
from .rows import SharedRows, open_arrays, open_files, split_evenly
from .velocities import Scaled, values_of

if TYPE_CHECKING:
    from ...parallel.team import Team

Choice = Callable[[Source], tuple[Scaled, ...]]


@dataclass(frozen=True)
class SeparateValues:
    """One number, or one vector, for each row of a catalogue."""

    files: list[str] | None  # None for arrays
    noun: str  # "weight" or "velocity"
    rows: SharedRows
    choose: Choice

    @property
    def name(self) -> str:
        return name_files(self.files) if self.files else "an array"

    def sharing(self, rows: SharedRows) -> "SeparateValues":
        return replace(self, rows=replace(self.rows, share=rows.share))

    def taker(self, part: int, parts: int) -> Callable[[int, np.ndarray | None], np.ndarray]:
        """A function for the values of a part's next so many rows, or of the kept ones among them."""
        blocks, left = self._blocks(part, parts), np.empty(0)
        row = self.rows.share.start + len(self.rows.share) * part // parts

        def take(count: int, kept: np.ndarray | None) -> np.ndarray:
            nonlocal left, row
            while len(left) < count:
                left = np.concatenate([left, next(blocks)]) if len(left) else next(blocks)
            values, left, first, row = left[:count], left[count:], row, row + count
            values = values if kept is None else values[kept]
            if not (finite := np.isfinite(values)).all():
                bad = np.argwhere(~finite)[0, 0]
                self._refuse(first + int(bad if kept is None else kept[bad]))
            return values

        return take

    def _blocks(self, part: int, parts: int) -> Iterator[np.ndarray]:
        for index, start, stop in self.rows.spans(part, parts):
            source = self.rows.sources[index]
            chosen = self.choose(source)
            for block in source.read([one.column for one in chosen], start, stop):
                yield values_of(chosen, block)

    def _refuse(self, row: int) -> None:
        share = self.rows.share
        ((index, start, stop),) = self.rows.spans(row - share.start, len(share))
        source = self.rows.sources[index]
        for chosen in self.choose(source):
            (block,) = source.read([chosen.column], start, stop)
            check_finite(source, chosen.of(block), range(start, stop), self.noun, f"in {chosen.column}")


def open_separate(
    team: "Team", value: Any, rows: SharedRows, name: str, role: str, noun: str, choose: Choice
) -> tuple[SeparateValues, SharedRows]:
    """From files or arrays, and the rows of `name` to read so that each rank has the values of its own."""
    plural = "weights" if noun == "weight" else "velocities"
    if files := as_paths(value):
        sources = open_files(team, files)
        files, sources = [source.name for source in sources], [source for source in sources if source.rows]
        found = split_evenly(
            team, [source.using([one.column for one in choose(source)]) for source in sources]
        )
        own_name = name_files(files)
    else:
        own_name = f"the {role} {plural} array"
        with team.agreed():
            source = open_array(value, own_name)
            if source.rows:
                choose(source)
        # Equal shares of weights, such as all ones, are not one array if the count says otherwise.
        found = open_arrays(team, value, own_name, may_repeat=not team.any(source.rows != rows.total))

    held = rows.held or rows.fixed
    if held and found.held and held != found.held:
        rank = next(rank for rank in range(team.size) if held[rank] != found.held[rank])
        where = f" on rank {rank}" if team.size > 1 else ""
        raise InputError(f"{name} has {held[rank]:,} rows{where}, but {found.held[rank]:,} {plural}")
    if found.total != rows.total:
        raise InputError(f"{name} has {rows.total:,} rows, but {own_name} has {found.total:,} {plural}")
    if found.held:
        rows = replace(rows, share=found.share, fixed=found.held)
    return SeparateValues(files, noun, found, choose), rows


def choose_weight(source: Source) -> tuple[Scaled]:
    """The only column, or the one called weight."""
    only = [name or "col1" for name, width in source.fields.items() if width < 2 and len(source.fields) == 1]
    for name in (*only, "weight", "weights", "w"):
        if column := find_column(source, name):
            return (Scaled(column),)
    raise InputError(
        f"{source.name}: weights must be a single column, or one called WEIGHT. "
        f"Its columns are: {list_columns(source)}"
    )
