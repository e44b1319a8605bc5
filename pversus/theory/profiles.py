"""Stacked density profiles, as measured."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Profiles:
    """Profiles round void centres. Each has a row for each bin of void radius R and a column for each shell.

    Errors are those of the mean, from the scatter between voids. A value is NaN where it cannot be
    measured: in a bin without voids or a shell without randoms, and for the error of a single void.
    """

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

    def plot(self, *args: Any, **kwargs: Any) -> "Axes":
        """Not collective. See docs/science.md for the arguments."""
        from ..plots import plot_profiles

        return plot_profiles(self, *args, **kwargs)
