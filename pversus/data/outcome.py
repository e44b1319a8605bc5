"""What a batch keeps of one mock."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Outcome:
    name: str
    origin: dict[str, Any]  # its file, its own settings and a stamp of its files, as JSON
    measured: dict[str, np.ndarray] = field(default_factory=dict)  # its row of each dataset
    error: str = ""  # if nothing was measured
    warnings: str = ""  # one to a line
    tracer_record: str = ""  # none for a failed mock, or for one from format version 1

    @property
    def failure(self) -> str:
        """The error, with the mock's name once."""
        return self.error if self.error.startswith(self.name) else f"{self.name}: {self.error}"
