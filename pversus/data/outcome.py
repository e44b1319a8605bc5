"""What a batch keeps of one mock."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Provenance:
    """Of one region of a mock. With a grid of β, the records are those of the first."""

    origin: dict[str, Any]  # its file, its own settings and a stamp of its files, as JSON
    region: str = ""  # none if the batch has no regions
    tracer_record: str = ""  # none for a failed mock, or for one from format version 1
    counted_record: str = ""  # of the tracers in pairs, if they are not just the search's

    @property
    def own_settings(self) -> dict[str, Any]:
        return {name: value for name, value in self.origin.items() if name not in _NOT_SETTINGS}


_NOT_SETTINGS = "file", "stamp", "content"  # the last is the fingerprint of format version 1


@dataclass
class Outcome:
    name: str
    regions: list[Provenance]  # in the order of their names
    measured: dict[str, np.ndarray] = field(default_factory=dict)  # its row of each dataset
    error: str = ""  # if nothing was measured
    warnings: str = ""  # one to a line

    @property
    def failure(self) -> str:
        """The error, with the mock's name once."""
        return self.error if self.error.startswith(self.name) else f"{self.name}: {self.error}"

    @property
    def is_recorded(self) -> bool:
        return all(region.tracer_record for region in self.regions)

    @property
    def voids(self) -> int:
        """With a grid of β, their mean."""
        return round(self.measured["counts"].sum(axis=-1).mean())
