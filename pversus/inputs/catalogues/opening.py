"""Opening a catalogue on all ranks: files or arrays in, a stream of checked chunks out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ...data.sky import Radial, to_cartesian
from ...data.tracers import Tracers
from ...errors import InputError
from ..files import as_paths, name_files
from ..formats.pieces import parse_particle_types
from ..record import Files, InMemory, Reading
from ..shares import agreed_text
from ..source import Source
from ..treatment.cuts import Cuts
from ..treatment.steps import Treatment
from ..units import is_angle, parse_length_unit
from .columns import parse_columns, select
from .content import Content, ContentCheck
from .reader import Reader
from .recalling import recalled_summary
from .rows import SharedRows, names_a_file, open_arrays, open_files, split_evenly
from .sky_ranges import radial_from_ranges, ranges
from .stream import Stream
from .summary import require_alike

if TYPE_CHECKING:
    from ...parallel.team import Team


@dataclass(frozen=True)
class Catalogue:
    tracers: Tracers  # in Mpc/h; with `radial`, RA and Dec in degrees and that column
    radial: Radial | None
    boxsize: np.ndarray | None  # from a header
    boxcenter: np.ndarray | None
    angles_stated: bool  # the file or the user gives the unit of RA
    reading: Reading
    treatment: Treatment  # with all that the headers added
    check: ContentCheck
    weight_units: frozenset[str] = frozenset()  # as its files spell them
    by_mass: bool = False  # the weights are a snapshot's masses, which nobody asked for
    role: str = "data"

    @property
    def content(self) -> Content:
        """It takes a pass only if the tracers have not been read yet. Collective."""
        if self.tracers.team.any(self.check.first is None):
            self.tracers.each(lambda *_: None)
        return Content(*self.tracers.team.sum(self.check.first).tolist())

    def cartesian(self, distances: np.ndarray | None) -> Tracers:
        """The tracers in Mpc/h, with any redshifts placed by this table of distances."""
        radial = self.radial
        if radial is None:
            return self.tracers
        return self._recalling(self.tracers.moved(lambda at: to_cartesian(at, radial, distances)), distances)

    def _recalling(self, tracers: Tracers, *placement: Any) -> Tracers:
        """Many mocks have the same randoms. Only a box's tracers are distorted."""
        if self.role == "randoms":
            treatment = self.treatment.cuts.for_role(self.role), placement
            tracers.recall = partial(recalled_summary, tracers.team, self.reading, self.check, treatment)
        return tracers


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
    velocities: Any = None,
    treatment: Treatment | None = None,
    rows: int | None = None,
    any_range: bool = False,
    usual_weights: Callable[[Source], str | None] | None = None,
) -> Catalogue:
    """Read the headers and choose the columns. Collective. Bad values are reported when they are read.

    It must have so many `rows`, if they are given. With `any_range`, it needs no redshifts to be cut on.
    `usual_weights` names their column if nothing else does. With it, an unnamed fourth column is theirs too.
    """
    treatment = treatment or Treatment()
    with team.agreed():
        names, unit = parse_columns(columns), parse_length_unit(length_unit)
        types = None if particle_type is None else parse_particle_types(particle_type)
    team.require_same(data_cols=names, length_unit=unit, particle_type=types, survey=survey)
    paths = agreed_text(team, positions, as_paths(positions), f"the {role} positions")
    if paths:
        sources = open_files(team, paths, types)
        paths = list(dict.fromkeys(source.name for source in sources))
        name, shared = name_files(paths), split_evenly(team, [source for source in sources if source.rows])
    else:
        name = f"the {role} array"
        shared = open_arrays(team, positions, name)
    if not shared.total:
        raise InputError(f"{name}: the catalogue is empty")

    expression, weight_files = _classify_weights(team, weights, shared.sources[0], role)
    with team.agreed():
        sources = shared.sources
        if usual_weights:
            sources = [replace(source, fourth_is_weight=True) for source in sources]
            if expression is None and len(names) not in (2, 4):
                expression = usual_weights(sources[0])
        readers = [Reader.of(s, select(s, names, expression, role, survey), unit) for s in sources]
    if paths:
        shared = split_evenly(team, [reader.source for reader in readers])
    if rows not in (None, shared.total):
        raise InputError(f"{name} has {shared.total:,} rows, but had {rows:,} in the search: search it again")
    cuts = treatment.cuts.for_role(role)
    stream = _settle_columns(Stream(team, name, shared, readers), cuts, survey, not any_range)
    if expression == "":
        stream = stream.with_weights(weight_files or weights, role)
    if treatment.distortions.rsd:
        stream = stream.with_velocities(velocities, treatment.distortions.axis)
    else:
        stream = stream.expecting_velocities(velocities)
    stream.announce(role)
    if cuts:
        team.log.info("  cuts: %s", cuts)

    first = stream.readers[0]
    if role == "data" and types and first.source.masses is None:
        team.log.warning("particle_type is not used: %s is not a snapshot", name)
    if role == "data" and unit and first.selection.radial in ("redshift", "cz"):
        team.log.warning("length_unit is not used for %s, which has redshifts", name)
    treatment = treatment.in_box(first.boxsize, first.source.centred).settled(team, shared.sources)
    if cuts.number_density:
        stream = treatment.to_density(stream)
    if treatment.distortions.rsd:
        stream.check_speeds()
        treatment = treatment.centred_on(stream.tracers())
    boxsize = treatment.distortions.stretched(first.boxsize)
    boxcenter = None if boxsize is None else boxsize * (0.0 if first.source.centred else 0.5)
    stated, check = is_angle(first.selection.spelled_units(first.source)[0]), ContentCheck(name)
    reading = Reading(
        positions=_kept(team, paths, positions),
        weights=_kept(team, stream.weights.files, weights) if stream.weights else expression,
        columns=names or None,
        velocities=_kept(team, stream.velocities.files, velocities)
        if stream.velocities
        else stream.velocity_columns,
        particle_type=types,
        length_unit=length_unit if isinstance(length_unit, str | int) else unit,
        rows=shared.total,
    )
    tracers = stream.tracers(treatment.move, check)
    radial, of_weights = first.selection.radial, (stream.weight_units(), first.selection.by_mass)
    opened = Catalogue(
        tracers, radial, boxsize, boxcenter, stated, reading, treatment, check, *of_weights, role
    )
    opened._recalling(tracers)
    return opened


def _kept(team: "Team", files: list[str] | None, array: Any) -> Files | InMemory:
    return team.on_root(lambda: Files.here(files)) if files else InMemory(array)


def _settle_columns(stream: Stream, cuts: Cuts, survey: bool, range_must_apply: bool) -> Stream:
    """With the cuts, and with what only the values can tell of the columns."""
    team, name, rows, readers = stream.team, stream.name, stream.rows, stream.readers
    if cuts:
        with team.agreed():
            readers = [one.cutting(cuts, first) for one, first in zip(readers, rows.firsts, strict=True)]
    readers = _drop_equal_masses(team, _settle_by_range(team, readers, rows, name, survey), rows)
    with team.agreed():
        require_alike(readers)
    radial = readers[0].selection.radial
    if radial and not survey:
        raise InputError(
            f"{name} holds sky coordinates (RA, Dec, {radial}), and a survey needs randoms: give them with "
            "--random (random_positions), or name Cartesian columns with --columns (data_cols)"
        )
    if cuts.redshift_range and radial in ("redshift", "cz"):
        readers = [reader.in_redshift_range() for reader in readers]
    elif cuts.redshift_range and range_must_apply:
        raise InputError(
            f"{name} holds no redshifts for redshift_range (--redshift-range) to apply to: "
            "cut on its columns with --select (select), and on the randoms' with --random-select"
        )
    return replace(stream, readers=readers)


def _classify_weights(team: "Team", weights: Any, source: Source, role: str) -> tuple[str | None, list[str]]:
    """The `weights` argument of `select`, and the files that hold the weights, if any do."""
    given = [str(weights)] if isinstance(weights, Real) else as_paths(weights)
    text = agreed_text(team, weights, given, f"the {role} weights")
    if not text:
        return "" if team.any(weights is not None) else None, []
    if len(text) > 1 or team.on_root(lambda: names_a_file(text[0], source)):
        return "", text
    if not text[0].strip():
        raise InputError(f"the {role} weights are an empty string")
    return text[0], []


def _settle_by_range(
    team: "Team", readers: list[Reader], rows: SharedRows, name: str, survey: bool
) -> list[Reader]:
    if not all(reader.selection.by_range for reader in readers):
        return readers
    with team.agreed():
        low, high = ranges(Stream(team, name, rows, readers).chunks())
    radial = radial_from_ranges(name, team.min(low), team.max(high), rows.total, survey)
    if radial and survey:
        team.log.info("The columns of %s have no names: their ranges are those of RA, Dec and redshift", name)
    return [reader.choosing(radial=radial) for reader in readers]


def _drop_equal_masses(team: "Team", readers: list[Reader], rows: SharedRows) -> list[Reader]:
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
