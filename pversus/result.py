"""`load`, and what it returns."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import plots
from .data.findings import Findings
from .data.types import Columns, Rows
from .inputs.arguments import TracerInputs
from .output.result import read_result
from .output.writing import PathLike
from .theory.profiles import Profiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from mpi4py import MPI


def load(path: PathLike) -> "Result":
    """Open a file that `SphericalVoids.save` or `pversus find` wrote. It does not start MPI."""
    return Result(**vars(read_result(path)))


class Result(Findings):
    """A saved catalogue of voids. Lengths are in Mpc/h.

    Attributes:
        id, position, radius: The voids, by id.
        columns: A survey's further columns: `ra`, `dec`, `redshift` and `mask_fraction`.
        spheres: The `position`, `radius` and `void_id` of every sphere, in order of acceptance.
        input_radii, counts: The radii searched, descending, and the voids from each up to the next larger.
        size_function: Three rows: radius, dn/dlnR and its Poisson error.
        volume: Of the box, or of the survey's mask.
        r_sep: The tracers' mean separation, or None for a mesh that does not give it.
        settings: The settings, inputs and timings of the run.
        distances: Two rows, of redshift and comoving distance; None if no redshifts were read.
        grid: The mesh's geometry.
        delta: None, as a result does not hold the mesh.
    """

    def profiles(
        self,
        tracers: Rows,
        weights: Rows = None,
        *,
        randoms: Rows = None,
        random_weights: Rows = None,
        data_cols: Columns = None,
        radius_bins: int | ArrayLike | None = None,
        r_max: float = 3.0,
        nbins: int = 30,
        comm: "MPI.Intracomm | None" = None,
    ) -> Profiles:
        """The density profiles of a catalogue, stacked round these voids. Collective over `comm`.

        Args:
            tracers, weights, randoms, random_weights, data_cols: As `SphericalVoids` takes its catalogues.
                A survey needs randoms.
            radius_bins: The edges of the bins of void radius in Mpc/h, or a number of equally full bins.
                By default all voids make one stack.
            r_max, nbins: How far the profiles reach, in void radii, and in how many shells.
        """
        from .measure.profile_inputs import open_tracers, stack_profiles
        from .parallel.team import Team

        team = Team(comm)
        with team.guard():
            inputs = TracerInputs(tracers, weights, randoms, random_weights, data_cols)
            data, unclustered = open_tracers(team, self, inputs)
            return stack_profiles(team, self, data, unclustered, radius_bins, r_max, nbins)

    def plot_size_function(
        self,
        dndlnr: bool = True,
        poisson_err: bool = True,
        log: bool = False,
        legend: bool = False,
        grid: bool = False,
        ax: "Axes | None" = None,
        save_fn: PathLike | None = None,
        theory: Callable[[np.ndarray], ArrayLike] | ArrayLike | None = None,
        **kwargs: Any,
    ) -> "Axes":
        """Draw the void size function, and return the axes.

        Args:
            dndlnr: Draw dn/dlnR; if False, the number density at each input radius.
            poisson_err, log, legend, grid: Add error bars, a logarithmic y axis, a legend, a grid.
            ax, save_fn: The axes to draw on, and a file to save the figure to.
            theory: dn/dlnR to draw with it: a function of the radii, or the two rows (radii, dn/dlnR).
            kwargs: For matplotlib's `errorbar`.
        """
        options = dndlnr, poisson_err, log, legend, grid, ax, save_fn, theory
        return plots.plot_size_function(self, *options, **kwargs)

    def plot_slice(
        self,
        slice_axis: str = "Z",
        slice_range: Sequence[float] = (30, 80),
        data_positions: ArrayLike | None = None,
        legend: bool = False,
        grid: bool = False,
        ax: "Axes | None" = None,
        save_fn: PathLike | None = None,
        background: ArrayLike | None = None,
        member_cells: bool = True,
        **kwargs: Any,
    ) -> "Axes":
        """Draw a circle for each void centred in a slice, and return the axes.

        Args:
            slice_axis, slice_range: "X", "Y" or "Z", and the slice's limits along it in Mpc/h.
            data_positions: Cartesian tracers to draw behind the voids.
            legend, grid: Add a legend, a grid.
            ax, save_fn: The axes to draw on, and a file to save the figure to. Axes that already show
                something get the circles alone, to compare catalogues.
            background: An image of δ to draw behind the voids, if there are no tracers.
            member_cells: Tint the cells of the middle plane that are in voids.
            kwargs: For matplotlib's `Circle`.
        """
        options = data_positions, legend, grid, ax, save_fn, background, member_cells
        return plots.plot_slice(self, slice_axis, slice_range, *options, **kwargs)
