"""Velocity profiles, as users get them, and their settings. No MPI."""

from dataclasses import dataclass
from typing import Any

from ..data.velocities import MeasuredVelocities
from ..errors import InputError
from ..output.velocities import save_velocities
from ..output.writing import PathLike, check_writable
from ..plots import plot_velocities
from .correlation_settings import separations

_MOST_SHELLS = 10_000


def shell_edges(given: Any) -> tuple[float, ...]:
    edges = separations("r_edges", given, "distances")
    if len(edges) - 1 > _MOST_SHELLS:
        raise InputError(f"r_edges may make up to {_MOST_SHELLS:,} shells, not {len(edges) - 1:,}")
    return edges


@dataclass(frozen=True, eq=False)
class VelocityProfiles(MeasuredVelocities):
    """The velocities of tracers in shells, stacked round the voids of a box.

    The voids are taken to be at rest, and each pair of a void and a tracer counts by the tracer's weight.

    Attributes:
        r_edges, r: The shells and their middles, in Mpc/h. A shell holds its lower edge.
        radial: The mean velocity away from the void's centre, in km/s.
        dispersion: The rms of the velocity along the line of sight, in km/s, once the part that `radial`
            gives to each pair is taken out.
        pairs: The summed weight of the pairs in each shell.
        settings: `los`, `radius_range` and the number of `voids`; and `median_radius`, after a cut at it.

    `radial` and `dispersion` are NaN in a shell without weight.
    """

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write `path`, a flat HDF5 file. Not collective: call it on one rank.

        An existing file is an error without `overwrite`. The file appears whole or not at all.
        """
        check_writable(path, overwrite, self._inputs)
        save_velocities(path, self)

    plot = plot_velocities
