"""Stacked density profiles, as users get them."""

from dataclasses import dataclass

from ..data.profiles import StackedProfiles
from ..plots import plot_profiles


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

    plot = plot_profiles
