"""Opening a catalogue on all ranks: files or arrays in, a stream of checked chunks out."""

import glob
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.sky import Radial, to_cartesian
from ..data.tracers import Chunk, Tracers
from ..errors import InputError
from ..parallel.threads import part_of
from .columns import find_column, parse_columns, select
from .discover import open_sources
from .files import as_paths, expand, looks_like_path
from .formats.arrays import open_array
from .reader import Reader
from .shares import agreed_text, even_share, overlaps, own_share, same_everywhere
from .sky_ranges import radial_from_ranges, ranges
from .source import Source
from .summary import name_files, require_alike, summarise, warnings_of
from .units import parse_length_unit
from .weights import SeparateWeights, weight_column

if TYPE_CHECKING:
    from ..parallel.team import Team


@dataclass(frozen=True)
class Catalogue:
    tracers: Tracers  # in Mpc/h; with `radial`, RA and Dec in degrees and that column
    radial: Radial | None
    boxsize: np.ndarray | None  # from a header
    boxcenter: np.ndarray | None
    names: list[str]

    def cartesian(self, distances: np.ndarray | None) -> Tracers:
        """The tracers in Mpc/h, with any redshifts placed by this table of distances."""
        radial = self.radial
        if radial is None:
            return self.tracers
        return self.tracers.moved(lambda points: to_cartesian(points, radial, distances))


@dataclass(frozen=True)
class _Rows:
    """Sources laid end to end, and the part of them that this rank reads."""

    sources: list[Source]
    total: int
    share: range
    held: list[int] | None = None  # each rank's rows, if the sources are this rank's own array

    @property
    def local(self) -> range:
        """`share`, counted from the start of `sources`."""
        return self.share if self.held is None else range(len(self.share))

    def spans(self, part: int = 0, parts: int = 1) -> Iterator[tuple[int, int, int]]:
        return overlaps([source.rows for source in self.sources], part_of(self.local, part, parts))


def open_catalogue(
    team: "Team",
    positions: Any,
    weights: Any = None,
    columns: str | Sequence[str] | None = None,
    *,
    role: str = "data",
    survey: bool = False,
    particle_type: Any = None,
    length_unit: str | float | None = None,
) -> Catalogue:
    """Read the headers and choose the columns. Collective. Bad values are reported when they are read."""
    with team.agreed():
        names, unit = parse_columns(columns), parse_length_unit(length_unit)
    team.require_same(data_cols=names, length_unit=unit, particle_type=particle_type, survey=survey)
    paths = agreed_text(team, positions, as_paths(positions), f"the {role} positions")
    if paths:
        sources = _open_files(team, paths, particle_type)
        files = list(dict.fromkeys(source.name for source in sources))
        name, rows = name_files(files), _split_evenly(team, [source for source in sources if source.rows])
    else:
        name, files = f"the {role} array", ["array"]
        rows = _open_arrays(team, positions, name)
    if not rows.total:
        raise InputError(f"{name}: the catalogue is empty")

    expression, weight_files = _classify_weights(team, weights, rows.sources[0], role)
    with team.agreed():
        readers = [Reader.of(s, select(s, names, expression, role, survey), unit) for s in rows.sources]
    if paths:
        rows = _split_evenly(team, [reader.source for reader in readers])
    separate = None
    if expression == "":
        separate, rows = _open_weights(team, weight_files or weights, rows, name, role)
    readers = _settle_by_range(team, readers, rows, name, survey)
    readers = _drop_equal_masses(team, readers, rows)
    with team.agreed():
        require_alike(readers)
    radial, boxsize = readers[0].selection.radial, readers[0].boxsize
    if radial and not survey:
        raise InputError(
            f"{name} holds sky coordinates (RA, Dec, {radial}), and a survey needs randoms: give them with "
            "--random (random_positions), or name Cartesian columns with --columns (data_cols)"
        )

    facts = summarise(readers)
    if separate:
        facts["weights"] = "from " + (name_files(weight_files) or "an array")
    team.log.info("Reading %s %s rows from %s", f"{rows.total:,}", role.removesuffix("s"), name)
    team.log.info("  %s", "; ".join(f"{label}: {value}" for label, value in facts.items()))
    for warning in warnings_of(readers):
        team.log.warning("%s", warning)

    def read(part: int, parts: int) -> Iterator[Chunk]:
        chunks = _chunks(readers, rows, part, parts)
        if separate is None:
            return chunks
        return replace(separate, share=part_of(separate.share, part, parts)).attach(chunks)

    tracers = Tracers.in_parts(team, read, name, bool(separate or readers[0].selection.weights))
    boxcenter = None if boxsize is None else boxsize * (0.0 if readers[0].source.centred else 0.5)
    return Catalogue(tracers, radial, boxsize, boxcenter, files)


def _chunks(readers: list[Reader], rows: _Rows, part: int = 0, parts: int = 1) -> Iterator[Chunk]:
    for index, start, stop in rows.spans(part, parts):
        yield from readers[index].chunks(start, stop)


def _shared_map(team: "Team", function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    share = even_share(team, len(items))
    with team.agreed():
        mine = [function(items[index]) for index in share]
    return [result for results in team.allgather(mine) for result in results]


def _open_files(team: "Team", patterns: list[str], particle_type: Any = None) -> list[Source]:
    return open_sources(team.on_root(lambda: expand(patterns)), particle_type, partial(_shared_map, team))


def _split_evenly(team: "Team", sources: list[Source]) -> _Rows:
    total = sum(source.rows for source in sources)
    return _Rows(sources, total, even_share(team, total))


def _open_arrays(team: "Team", value: Any, name: str, may_repeat: bool = True) -> _Rows:
    with team.agreed():
        source = open_array(value, name if team.size == 1 else f"{name} of rank {team.rank}")
    layouts = team.allgather((source.rows, source.fields, source.units))
    held = [rows for rows, _, _ in layouts]
    filled = [(rank, layout[1:]) for rank, layout in enumerate(layouts) if layout[0]]
    for rank, layout in filled:
        if layout != filled[0][1]:
            raise InputError(f"{name} has different columns on rank {filled[0][0]} and on rank {rank}")
    if filled and not source.rows:
        source.fields, source.units = filled[0][1]
    if may_repeat and min(held) == max(held) > 0 and same_everywhere(team, source.arrays.values()):
        team.log.info("Every rank passed the same %s: it is counted once", name.removeprefix("the "))
        return _Rows([replace(source, name=name)], source.rows, even_share(team, source.rows))
    return _Rows([source], sum(held), own_share(team, held), held)


def _classify_weights(team: "Team", weights: Any, source: Source, role: str) -> tuple[str | None, list[str]]:
    """The `weights` argument of `select`, and the files that hold the weights, if any do."""
    given = [str(weights)] if isinstance(weights, Real) else as_paths(weights)
    text = agreed_text(team, weights, given, f"the {role} weights")
    if not text:
        return "" if team.any(weights is not None) else None, []
    if len(text) > 1 or team.on_root(lambda: _names_a_file(text[0], source)):
        return "", text
    if not text[0].strip():
        raise InputError(f"the {role} weights are an empty string")
    return text[0], []


def _open_weights(
    team: "Team", weights: Any, rows: _Rows, name: str, role: str
) -> tuple[SeparateWeights, _Rows]:
    """Weights from files or arrays, and the rows to read so that each rank has the weights of its own."""
    if files := as_paths(weights):
        sources = [source for source in _open_files(team, files) if source.rows]
        found = _split_evenly(team, [source.using([weight_column(source)]) for source in sources])
        weights_name = name_files(files)
    else:
        weights_name = f"the {role} weights array"
        with team.agreed():
            source = open_array(weights, weights_name)
            if source.rows:
                weight_column(source)
        # Equal shares of weights, such as all ones, are not one array if the count says otherwise.
        found = _open_arrays(team, weights, weights_name, may_repeat=not team.any(source.rows != rows.total))

    if rows.held and found.held and rows.held != found.held:
        rank = next(rank for rank in range(team.size) if rows.held[rank] != found.held[rank])
        where = f" on rank {rank}" if team.size > 1 else ""
        raise InputError(f"{name} has {rows.held[rank]:,} rows{where}, but {found.held[rank]:,} weights")
    if found.total != rows.total:
        raise InputError(f"{name} has {rows.total:,} rows, but {weights_name} has {found.total:,} weights")
    if found.held:
        rows = replace(rows, share=found.share)
    return SeparateWeights(found.sources, replace(found, share=rows.share).local), rows


def _names_a_file(text: str, source: Source) -> bool:
    if find_column(source, text):
        return False
    # A product of columns is also a glob, so only what looks like a path is tried as one.
    return os.path.isfile(text) or looks_like_path(text) or (os.sep in text and bool(glob.glob(text)))


def _settle_by_range(
    team: "Team", readers: list[Reader], rows: _Rows, name: str, survey: bool
) -> list[Reader]:
    if not all(reader.selection.by_range for reader in readers):
        return readers
    with team.agreed():
        low, high = ranges(_chunks(readers, rows))
    radial = radial_from_ranges(name, team.min(low), team.max(high), rows.total, survey)
    if radial and survey:
        team.log.info("The columns of %s have no names: their ranges are those of RA, Dec and redshift", name)
    return [reader.choosing(radial=radial) for reader in readers]


def _drop_equal_masses(team: "Team", readers: list[Reader], rows: _Rows) -> list[Reader]:
    if not all(reader.selection.by_mass for reader in readers):
        return readers
    low, high = np.inf, -np.inf
    with team.agreed():
        for masses in (m for index, *span in rows.spans() for m in readers[index].masses(*span)):
            low, high = min(low, masses.min()), max(high, masses.max())
            if low < high:
                break
    if team.min(float(low)) < team.max(float(high)):
        return readers
    return [reader.choosing(weights=None, operands={}, by_mass=False) for reader in readers]
