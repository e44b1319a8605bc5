"""Opening a catalogue on all ranks: files or arrays in, a stream of checked chunks out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.sky import Radial, to_cartesian
from ..data.tracers import Chunk, Tracers
from ..errors import InputError
from .beside import Beside, choose_weight, open_beside
from .columns import parse_columns, select
from .files import as_paths
from .reader import Reader
from .rows import Rows, names_a_file, open_arrays, open_files, split_evenly
from .shares import agreed_text
from .sky_ranges import radial_from_ranges, ranges
from .source import Source
from .summary import name_files, require_alike, summarise, warnings_of
from .treatment import Treatment
from .units import parse_length_unit
from .velocities import choose_velocity

if TYPE_CHECKING:
    from ..parallel.team import Team


@dataclass(frozen=True)
class Catalogue:
    tracers: Tracers  # in Mpc/h; with `radial`, RA and Dec in degrees and that column
    radial: Radial | None
    boxsize: np.ndarray | None  # from a header
    boxcenter: np.ndarray | None
    names: list[str]
    facts: dict[str, Any]  # for the result file

    def cartesian(self, distances: np.ndarray | None) -> Tracers:
        """The tracers in Mpc/h, with any redshifts placed by this table of distances."""
        radial = self.radial
        if radial is None:
            return self.tracers
        return self.tracers.moved(lambda points: to_cartesian(points, radial, distances))


@dataclass(frozen=True)
class _Stream:
    """The rows, and where each thing about them is read from."""

    rows: Rows
    readers: list[Reader]
    weights: Beside | None = None
    velocities: Beside | None = None

    def read(self, move: Callable[..., np.ndarray] | None, part: int = 0, parts: int = 1) -> Iterator[Chunk]:
        weigh, speed = (
            b and b.sharing(self.rows).taker(part, parts) for b in (self.weights, self.velocities)
        )
        for index, start, stop in self.rows.spans(part, parts):
            for positions, weights, velocity, rows, kept in self.readers[index].batches(start, stop):
                weights = weigh(rows, kept) if weigh else weights
                velocity = speed(rows, kept) if speed else velocity
                if len(positions):
                    yield Chunk(move(positions, velocity) if move else positions, weights)

    def tracers(self, team: "Team", name: str, move: Callable[..., np.ndarray] | None = None) -> Tracers:
        weighted = bool(self.weights or self.readers[0].selection.weights)
        return Tracers.in_parts(team, partial(self.read, move), name, weighted)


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
) -> Catalogue:
    """Read the headers and choose the columns. Collective. Bad values are reported when they are read."""
    treatment = treatment or Treatment()
    with team.agreed():
        names, unit = parse_columns(columns), parse_length_unit(length_unit)
    team.require_same(data_cols=names, length_unit=unit, particle_type=particle_type, survey=survey)
    paths = agreed_text(team, positions, as_paths(positions), f"the {role} positions")
    if paths:
        sources = open_files(team, paths, particle_type)
        files = list(dict.fromkeys(source.name for source in sources))
        name, rows = name_files(files), split_evenly(team, [source for source in sources if source.rows])
    else:
        name, files = f"the {role} array", ["array"]
        rows = open_arrays(team, positions, name)
    if not rows.total:
        raise InputError(f"{name}: the catalogue is empty")

    expression, weight_files = _classify_weights(team, weights, rows.sources[0], role)
    with team.agreed():
        readers = [Reader.of(s, select(s, names, expression, role, survey), unit) for s in rows.sources]
    if paths:
        rows = split_evenly(team, [reader.source for reader in readers])
    if cuts := treatment.cuts_for(team, role, rows.total, name):
        with team.agreed():
            readers = [
                reader.cutting(cuts, first) for reader, first in zip(readers, rows.firsts, strict=True)
            ]
    readers = _drop_equal_masses(team, _settle_by_range(team, readers, rows, name, survey), rows)
    with team.agreed():
        require_alike(readers)
    radial, boxsize = readers[0].selection.radial, readers[0].boxsize
    if radial and not survey:
        raise InputError(
            f"{name} holds sky coordinates (RA, Dec, {radial}), and a survey needs randoms: give them with "
            "--random (random_positions), or name Cartesian columns with --columns (data_cols)"
        )
    if cuts.redshift_range and radial in ("redshift", "cz"):
        readers = [reader.in_redshift_range() for reader in readers]
    elif cuts.redshift_range and treatment.search is None:
        raise InputError(
            f"{name} holds no redshifts for redshift_range (--redshift-range) to apply to: "
            "cut on its columns with --select (select), and on the randoms' with --random-select"
        )

    stream = _Stream(rows, readers)
    if expression == "":
        beside, rows = open_beside(team, weight_files or weights, rows, name, role, "weight", choose_weight)
        stream = replace(stream, rows=rows, weights=beside)
    if treatment.distortions.rsd:
        if not team.any(velocities is not None) and treatment.is_meant_for(role, rows.total):
            velocities = treatment.velocities
        stream = _with_velocities(team, stream, velocities, treatment.distortions.axis, name)
    _announce(team, stream, role, name)
    if cuts:
        team.log.info("  cuts: %s", cuts)

    centred = readers[0].source.centred
    treatment = treatment.in_box(boxsize, centred).settled(team, rows.sources)
    if cuts.number_density:
        stream = replace(stream, readers=treatment.to_density(team, stream.readers, stream.rows, name))
    name += " after the cuts" * bool(cuts)
    if treatment.distortions.rsd:
        treatment = treatment.centred_on(stream.tracers(team, name))
    boxsize = treatment.distortions.stretched(boxsize)
    boxcenter = None if boxsize is None else boxsize * (0.0 if centred else 0.5)
    facts = {role: "\n".join(files), f"{role}_rows": rows.total}
    if role == "data":
        facts |= treatment.recorded()
    return Catalogue(stream.tracers(team, name, treatment.move), radial, boxsize, boxcenter, files, facts)


def _announce(team: "Team", stream: _Stream, role: str, name: str) -> None:
    facts = summarise(stream.readers)
    if stream.weights:
        facts["weights"] = f"from {stream.weights.name}"
    if stream.velocities:
        facts["velocity"] = f"from {stream.velocities.name}"
    elif velocity := stream.readers[0].velocity:
        facts["velocity"] = (
            f"{velocity.column}, in " + f"units of {velocity.unit:g} " * (velocity.unit != 1) + "km/s"
        )
    team.log.info("Reading %s %s rows from %s", f"{stream.rows.total:,}", role.removesuffix("s"), name)
    team.log.info("  %s", "; ".join(f"{label}: {value}" for label, value in facts.items()))
    for warning in warnings_of(stream.readers):
        team.log.warning("%s", warning)


def _with_velocities(team: "Team", stream: _Stream, velocities: Any, axis: int, name: str) -> _Stream:
    text = agreed_text(team, velocities, as_paths(velocities), "the data velocities") or []
    in_files = bool(text) and team.on_root(lambda: names_a_file(text[0], stream.rows.sources[0]))
    if in_files or (not text and team.any(velocities is not None)):
        choose = partial(choose_velocity, names=[], axis=axis, alone=True)
        beside, rows = open_beside(team, text or velocities, stream.rows, name, "data", "velocity", choose)
        return replace(stream, rows=rows, velocities=beside)
    names = text[0].replace(",", " ").split() if len(text) == 1 else text
    with team.agreed():
        readers = [reader.moving(choose_velocity(reader.source, names, axis)) for reader in stream.readers]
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
    team: "Team", readers: list[Reader], rows: Rows, name: str, survey: bool
) -> list[Reader]:
    if not all(reader.selection.by_range for reader in readers):
        return readers
    with team.agreed():
        low, high = ranges(_Stream(rows, readers).read(None))
    radial = radial_from_ranges(name, team.min(low), team.max(high), rows.total, survey)
    if radial and survey:
        team.log.info("The columns of %s have no names: their ranges are those of RA, Dec and redshift", name)
    return [reader.choosing(radial=radial) for reader in readers]


def _drop_equal_masses(team: "Team", readers: list[Reader], rows: Rows) -> list[Reader]:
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
