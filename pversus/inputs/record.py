"""The one record of how a search read and treated its tracers. Every output holds it whole."""

import os
from dataclasses import dataclass, field
from typing import Any

from ..data.grid import Grid
from .catalogues.content import Content
from .files import file_of, name_files
from .treatment.reconstruction import Reconstruction
from .treatment.steps import Treatment

KEYWORDS = {
    "data": {"weights": "data_weights", "columns": "data_cols", "velocities": "data_velocities"}
    | {"particle_type": "particle_type", "length_unit": "length_unit"},
    "randoms": {"weights": "random_weights", "columns": "random_cols"},
}
"""The finder's arguments for the parts of a `Reading`."""


@dataclass(frozen=True)
class Files:
    names: list[str]  # as the user gave them
    places: list[list[str]]  # where they may be now, as absolute paths, the likeliest first

    @classmethod
    def here(cls, names: list[str]) -> "Files":
        folders = {folder: os.path.realpath(folder) for folder in set(map(os.path.dirname, names))}
        return cls(
            names, [[os.path.join(folders[folder], name) for folder, name in map(os.path.split, names)]]
        )

    def existing(self) -> list[list[str]]:
        return [place for place in self.places if all(os.path.exists(file_of(path)) for path in place)]


@dataclass(frozen=True)
class InMemory:
    """This rank's share of an array. No file holds it, so in one it is `lost`."""

    share: Any = None
    lost: bool = False


@dataclass(frozen=True)
class Reading:
    """The arguments of `open_catalogue`. Once it is read they are text, `Files` or `InMemory`."""

    positions: Any = None
    weights: Any = None
    columns: Any = None
    velocities: Any = None
    particle_type: Any = None
    length_unit: Any = None
    rows: int | None = None  # before the cuts

    def keywords(self, role: str) -> dict[str, str]:
        """The finder's arguments that were given, as text."""
        values = {keyword: getattr(self, part) for part, keyword in KEYWORDS[role].items()}
        return {keyword: _as_text(value) for keyword, value in values.items() if value is not None}

    def has_files_of(self, other: "Reading") -> bool:
        """`other` has just been opened."""
        if not (isinstance(self.positions, Files) and isinstance(other.positions, Files)):
            return False
        *mine, theirs = (
            set(map(os.path.realpath, at)) for at in self.positions.places + other.positions.places
        )
        return theirs in mine

    def paths(self) -> list[str]:
        parts = (part for part in vars(self).values() if isinstance(part, Files))
        return [file_of(path) for part in parts for place in part.places for path in place]


@dataclass(frozen=True)
class Reconstructed:
    """All that it takes to repeat a reconstruction."""

    settings: Reconstruction
    grid: Grid
    dtype: str
    use_wisdom: bool
    readings: dict[str, Reading] = field(default_factory=dict)  # by role, where it has weights of its own
    contents: dict[str, Content] = field(default_factory=dict)


@dataclass(frozen=True)
class TracerRecord:
    """measure/reopening.py opens its tracers again, and output/record.py stores it."""

    readings: dict[str, Reading]  # of the "data", and of a survey's "randoms"
    contents: dict[str, Content]  # likewise; none if the record is guessed from an older result
    treatment: Treatment
    reconstruction: Reconstructed | None = None
    cosmology: str | None = None  # in words; an output that needs its distances holds them too
    on_sky: bool = False

    def paths(self) -> list[str]:
        readings = [*self.readings.values(), *(self.reconstruction or self).readings.values()]
        return list(dict.fromkeys(path for reading in readings for path in reading.paths()))

    def settings(self) -> dict[str, Any]:
        """As the plain attributes of a result."""
        known = self.treatment.recorded()
        for role, reading in self.readings.items():
            known |= {role: _as_text(reading.positions, "\n"), f"{role}_rows": reading.rows}
            known |= reading.keywords(role)
        if known.get("random_cols") == known.get("data_cols"):
            known["random_cols"] = None
        if self.treatment.cuts:
            known["data_kept"] = self.contents["data"].kept
        if recon := self.reconstruction:
            known.update(reconstruct=recon.settings.field, recon_args=recon.settings.arguments())
        return known | ({"cosmology": self.cosmology} if self.cosmology else {})

    def describe(self) -> list[tuple[str, str]]:
        """The lines of `pversus info`."""
        lines: dict[str, Any] = {}
        for role, reading in self.readings.items():
            source, files = "an array", reading.positions
            if isinstance(files, Files):
                found = files.existing()
                source = name_files(found[0]) if found else f"{name_files(files.places[-1])} (not found)"
            if role in self.contents:
                source += f": {reading.rows:,} rows, fingerprint {sum(self.contents[role]) % 2**64:016x}"
            lines[f"{role} from"] = source
            lines[f"{role} read with"] = ", ".join(map(" = ".join, reading.keywords(role).items()))
        lines.update(cuts=self.treatment.cuts, distortions=self.treatment.distortions)
        lines.update(reconstruction=self.reconstruction and self.reconstruction.settings)
        return [(label, str(text)) for label, text in (lines | {"cosmology": self.cosmology}).items() if text]


def _as_text(value: Any, joint: str = " ") -> str:
    if isinstance(value, InMemory):
        return "array"
    value = value.names if isinstance(value, Files) else value
    return joint.join(map(str, value)) if isinstance(value, list) else str(value)
