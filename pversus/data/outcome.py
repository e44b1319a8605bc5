"""What a batch keeps of one mock."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Outcome:
    name: str
    origin: dict[str, Any]  # its files and its own settings, as JSON
    measured: dict[str, np.ndarray] = field(default_factory=dict)  # its row of each dataset
    error: str = ""  # if nothing was measured
    warnings: str = ""  # one to a line

    @property
    def failure(self) -> str:
        """The error, with the mock's name once."""
        return self.error if self.error.startswith(self.name) else f"{self.name}: {self.error}"
