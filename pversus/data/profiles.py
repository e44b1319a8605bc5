"""Stacked density profiles, as measured."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class StackedProfiles:
    """The numbers of `theory.Profiles`, which describes them."""

    r_edges: np.ndarray
    radius_edges: np.ndarray
    mean_radius: np.ndarray
    counts: np.ndarray
    delta: np.ndarray
    delta_error: np.ndarray
    enclosed: np.ndarray
    enclosed_error: np.ndarray
    density: float
    pair_with: str = "observed"

    @property
    def r(self) -> np.ndarray:
        """The middle of each shell, in units of R."""
        return (self.r_edges[:-1] + self.r_edges[1:]) / 2
