"""A catalogue's rows as chunks, with their weights and velocities from wherever those are."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ...data.tracers import Chunk, Tracers
from ..files import as_paths
from ..shares import agreed_text
from ..units import is_no_unit, read_length
from .content import ContentCheck
from .reader import Batch, Reader
from .rows import SharedRows, names_a_file
from .separate_values import SeparateValues, choose_weight, open_separate
from .summary import summarise, warnings_of
from .velocities import choose_velocity

if TYPE_CHECKING:
    from ...parallel.team import Team

Move = Callable[[np.ndarray, np.ndarray | None], np.ndarray]
"""From positions and their velocities along the line of sight to new positions."""

_SAMPLE = 4096  # rows of each rank
_USUAL_SPEEDS = 20.0, 5000.0  # rms along one axis, in km/s; galaxies and haloes have 200 to 600


class StreamedTracers(Tracers):
    """Tracers that remember their stream, so that their rows can be read again with further columns."""

    stream: "Stream"
    check: ContentCheck | None


@dataclass(frozen=True)
class Stream:
    """Methods are collective, except `chunks` and `batches`."""

    team: "Team"
    name: str
    rows: SharedRows
    readers: list[Reader]
    weights: SeparateValues | None = None
    velocities: SeparateValues | None = None
    velocity_columns: list[str] | None = None  # if the user names them

    def with_weights(self, weights: Any, role: str) -> "Stream":
        """From arrays or files of their own."""
        separate, rows = open_separate(
            self.team, weights, self.rows, self.name, role, "weight", choose_weight
        )
        return replace(self, rows=rows, weights=separate)

    def weight_units(self) -> frozenset[str]:
        """As the files spell them. Without one, that of the lengths beside them. Arithmetic has none."""
        if separate := self.weights:
            return frozenset(
                s.unit_of(separate.choose(s)[0].column) for s in separate.rows.sources if s.fields
            )
        units = set()
        for source, selection in ((reader.source, reader.selection) for reader in self.readers):
            if selection.weights and isinstance(name := selection.weights.tree, str):
                own, beside = source.unit_of(selection.operands[name]), selection.spelled_units(source)[2]
                units.add(own if not is_no_unit(own) else beside if read_length(beside) else "")
        return frozenset(units)

    def with_velocities(self, velocities: Any, axis: int | None) -> "Stream":
        """From arrays, files, named columns or, for None, the usual columns. Whole, without an `axis`."""
        team = self.team
        text = agreed_text(team, velocities, as_paths(velocities), "the data velocities") or []
        in_files = bool(text) and team.on_root(lambda: names_a_file(text[0], self.rows.sources[0]))
        if in_files or (not text and team.any(velocities is not None)):
            choose = partial(choose_velocity, names=[], axis=axis, alone=True)
            separate, rows = open_separate(
                team, text or velocities, self.rows, self.name, "data", "velocity", choose
            )
            return replace(self, rows=rows, velocities=separate)
        names = _column_names(text)
        with team.agreed():
            readers = [reader.moving(names, axis) for reader in self.readers]
        return replace(self, readers=readers, velocity_columns=names or None)

    def expecting_velocities(self, velocities: Any) -> "Stream":
        """Without the warning of unread columns, if a later pass will read them as these. Local."""
        names = _column_names(as_paths(velocities) or [])
        return replace(self, readers=[reader.accounting_for(names) for reader in self.readers])

    def without_velocities(self) -> "Stream":
        readers = [replace(reader, velocity=()) for reader in self.readers]
        return replace(self, readers=readers, velocities=None, velocity_columns=None)

    def velocity_in_words(self) -> str | None:
        if self.velocities:
            return f"from {self.velocities.name}"
        if not (velocity := self.readers[0].velocity):
            return None
        return f"{' '.join(str(one.column) for one in velocity)}, in units of {velocity[0].unit:g} km/s"

    def announce(self, role: str) -> None:
        log, facts = self.team.log, summarise(self.readers)
        if self.weights:
            facts["weights"] = f"from {self.weights.name}"
        if velocity := self.velocity_in_words():
            facts["velocity"] = velocity
        log.info("Reading %s %s rows from %s", f"{self.rows.total:,}", role.removesuffix("s"), self.name)
        log.info("  %s", "; ".join(f"{label}: {value}" for label, value in facts.items()))
        for warning in warnings_of(self.readers):
            log.warning("%s", warning)

    def check_speeds(self) -> None:
        """Few files state their velocities' unit. A sample shows most wrong ones."""
        with self.team.agreed():
            batches = self.batches(0, max(1, len(self.rows.share) // _SAMPLE))
            speeds = np.concatenate([[], *(b.velocity.ravel() for b in batches if b.velocity is not None)])
            with np.errstate(over="ignore"):
                sums = np.array([len(speeds), np.square(speeds).sum()])
        count, squares = self.team.sum(sums)
        if count >= 10 and not _USUAL_SPEEDS[0] < (rms := np.sqrt(squares / count)) < _USUAL_SPEEDS[1]:
            self.team.log.warning(
                "%s: the velocities are about %.2g km/s along the line of sight, where a few hundred are "
                "usual. Are they peculiar velocities in km/s?",
                *(self.name, rms),
            )

    def tracers(self, move: Move | None = None, check: ContentCheck | None = None) -> Tracers:
        weighted = bool(self.weights or self.readers[0].selection.weights)
        name = f"{self.name} after the cuts" if self.readers[0].sieve else self.name
        read = partial(self.chunks, move=move, check=check)
        tracers = cast(StreamedTracers, StreamedTracers.in_parts(self.team, read, name, weighted))
        tracers.stream, tracers.check = self, check
        return tracers

    def chunks(
        self, part: int = 0, parts: int = 1, move: Move | None = None, check: ContentCheck | None = None
    ) -> Iterator[Chunk]:
        batches = (batch for batch in self.batches(part, parts) if len(batch.positions))
        for batch in check.watching(batches, part, parts) if check else batches:
            yield Chunk(move(batch.positions, batch.velocity) if move else batch.positions, batch.weights)

    def batches(self, part: int, parts: int) -> Iterator[Batch]:
        separate = {"weights": self.weights, "velocity": self.velocities}
        takers = {name: one.sharing(self.rows).taker(part, parts) for name, one in separate.items() if one}
        for index, start, stop in self.rows.spans(part, parts):
            for batch in self.readers[index].batches(start, stop):
                taken: dict[str, Any] = {name: take(batch.rows, batch.kept) for name, take in takers.items()}
                yield batch._replace(**taken)


def _column_names(text: list[str]) -> list[str]:
    return text[0].replace(",", " ").split() if len(text) == 1 else text
