"""Stacked density profiles, as measured."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class StackedProfiles:
    """The numbers of `theory.Profiles`: a row for each bin of void radius R, a column for each shell."""

    r_edges: np.ndarray
    """The shells' edges in units of R, from 0."""
    radius_edges: np.ndarray
    """The edges of the bins of R, in Mpc/h. A bin holds its lower edge, and the last its upper one too."""
    mean_radius: np.ndarray
    """The mean R of each bin."""
    counts: np.ndarray
    """The number of voids in each bin."""
    delta: np.ndarray
    """δ: the density contrast in each shell, at `r`."""
    delta_error: np.ndarray
    enclosed: np.ndarray
    """Δ: the density contrast within each shell's outer edge, at `r_edges[1:]`."""
    enclosed_error: np.ndarray
    density: float
    """The mean number density of the tracers, in (h/Mpc)³."""

    @property
    def r(self) -> np.ndarray:
        """The middle of each shell, in units of R."""
        return (self.r_edges[:-1] + self.r_edges[1:]) / 2
