"""Velocity profiles, as measured."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class MeasuredVelocities:
    """The numbers of `VelocityProfiles`, which describes them."""

    r_edges: np.ndarray
    radial: np.ndarray
    dispersion: np.ndarray
    pairs: np.ndarray
    settings: dict[str, Any]
    _records: dict[str, Any] = field(default_factory=dict, repr=False)  # of the search and of the tracers
    _inputs: list[str] = field(default_factory=list, repr=False)  # the files that they came from

    @property
    def r(self) -> np.ndarray:
        """The middle of each shell."""
        return (self.r_edges[:-1] + self.r_edges[1:]) / 2
