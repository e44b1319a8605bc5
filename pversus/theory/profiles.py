"""Stacked density profiles, as users get them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..data.profiles import StackedProfiles
from ..output.writing import PathLike
from ..plots import plot_profiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Profiles(StackedProfiles):
    """Density profiles stacked round void centres, with a row for each bin of void radius R.

    Attributes:
        r_edges, r: The shells' edges, from 0, and their middles, in units of R.
        radius_edges, mean_radius, counts: Each bin's edges and mean R, in Mpc/h, and its number of voids.
            A bin holds its lower edge, and the last its upper one too.
        delta, delta_error: The density contrast in each shell, at `r`.
        enclosed, enclosed_error: The contrast within each shell's outer edge, at `r_edges[1:]`.
        density: The tracers' mean number density, in (h/Mpc)³.
        pair_with: Whether they were the "observed" or the "reconstructed" ones.

    Errors are those of the mean, from the scatter between voids. A value is NaN where it cannot be
    measured: in a bin without voids or a shell without randoms, and for the error of a single void.
    """

    def plot(
        self,
        enclosed: bool = False,
        legend: bool = True,
        grid: bool = False,
        ax: "Axes | None" = None,
        save_fn: PathLike | None = None,
        **kwargs: Any,
    ) -> "Axes":
        """Draw δ(r/R), or with `enclosed` Δ(r/R), for each bin of void radius. Not collective.

        It draws on `ax` or a new figure, adds a `legend` and a `grid` if asked, saves the figure to `save_fn`
        if given, and returns the axes. `kwargs` go to matplotlib's `errorbar`.
        """
        return plot_profiles(self, enclosed, legend, grid, ax, save_fn, **kwargs)
