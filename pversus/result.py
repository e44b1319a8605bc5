"""`load`, and what it returns."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import plots
from .data.findings import Findings
from .data.properties import Properties
from .data.survey_sizes import SurveySizeFunction
from .data.types import Columns, Rows
from .inputs.arguments import TracerInputs
from .measure.correlation_function import Correlation
from .output.result import read_result
from .output.writing import PathLike
from .theory.profiles import Profiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from mpi4py import MPI

    from .measure.sample import Sample


def load(path: PathLike) -> "Result":
    """Open the file at `path`, which `SphericalVoids.save` or `pversus find` wrote. It does not start MPI."""
    return Result(**vars(read_result(path)))


class Result(Findings):
    """A saved catalogue of voids. Lengths are in Mpc/h.

    Attributes:
        id, position, radius: The voids, by id.
        columns: A survey's further columns: `ra`, `dec`, `redshift` and `mask_fraction`; and the
            voids' properties, if they were measured before saving.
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
        centres: Rows = None,
        radii: Rows = None,
        data_velocities: Rows = None,
        as_given: bool = False,
        comm: "MPI.Intracomm | None" = None,
        threads: int | None = None,
    ) -> Profiles:
        """The density profiles of a catalogue, stacked round these voids. Collective over `comm`.

        Args:
            tracers, weights, randoms, random_weights, data_cols: As `SphericalVoids` takes its catalogues.
                For None, the search's own files are read again.
            data_velocities, as_given: The tracers are cut and distorted as the search's were, with these
                velocities or those found by name, unless `as_given`.
            radius_bins: The edges of the bins of void radius in Mpc/h, or a number of equally full bins.
                By default all voids make one stack.
            r_max, nbins: How far the profiles reach, in void radii, and in how many shells.
            centres, radii: "barycentres", or another finder's voids in this volume: this rank's share as
                arrays, or a file and its column of radii. By default the voids' own.
            threads: In each rank. By default its share of the cores that it is bound to.
        """
        from .measure.profiles import stack_profiles

        inputs = TracerInputs(
            tracers, weights, randoms, random_weights, data_cols, data_velocities=data_velocities
        )
        with self._sample(comm, threads, inputs, as_given) as sample:
            return stack_profiles(sample, centres, radii, radius_bins=radius_bins, r_max=r_max, nbins=nbins)

    def correlation(
        self,
        s_edges: ArrayLike,
        *,
        nmu: int = 100,
        ells: Sequence[int] = (0, 2, 4),
        los: str | ArrayLike | None = None,
        auto: bool = False,
        scaled: bool = False,
        radius_range: tuple[float, float] | None = None,
        jackknife: int = 125,
        void_randoms: int | None = None,
        centres: Rows = None,
        radii: Rows = None,
        tracers: Rows = None,
        weights: Rows = None,
        randoms: Rows = None,
        random_weights: Rows = None,
        data_cols: Columns = None,
        data_velocities: Rows = None,
        as_given: bool = False,
        comm: "MPI.Intracomm | None" = None,
        threads: int | None = None,
    ) -> Correlation:
        """The void–tracer correlation function ξ(s, μ) and its multipoles. Collective over `comm`.

        Args:
            s_edges: The edges of the bins of separation, in Mpc/h. A bin holds its lower edge.
            nmu, ells: The number of equal bins of μ from −1 to 1, and the orders of the multipoles.
            los: In a box, "x", "y", "z" or a vector; by default that of the search, or else z. In a survey
                it is always the direction of the void.
            auto: Pair voids with voids, not with tracers.
            scaled: Measure s in each void's radius.
            radius_range: Only the voids from the first radius up to, but without, the second.
            jackknife: The most regions for the covariance. With 0 there is none, which is quicker.
            void_randoms: In a survey, the random centres for each void; by default 10, or 50 with `auto`.
            centres, radii: "barycentres", or another finder's voids in this volume: this rank's share as
                arrays, or a file and its column of radii. By default the voids' own.
            tracers, weights, randoms, random_weights, data_cols: As `SphericalVoids` takes its catalogues.
                For None, the search's own files are read again.
            data_velocities, as_given: The tracers are cut and distorted as the search's were, with these
                velocities or those found by name, unless `as_given`.
            threads: In each rank. By default its share of the cores that it is bound to.
        """
        from .measure.correlation import correlate

        options = s_edges, nmu, ells, los, auto, scaled, radius_range, jackknife, void_randoms
        inputs = TracerInputs(
            tracers, weights, randoms, random_weights, data_cols, data_velocities=data_velocities
        )
        with self._sample(comm, threads, inputs, as_given) as sample:
            return correlate(sample, centres, radii, *options)

    def properties(
        self,
        tracers: Rows = None,
        weights: Rows = None,
        *,
        randoms: Rows = None,
        random_weights: Rows = None,
        data_cols: Columns = None,
        data_velocities: Rows = None,
        as_given: bool = False,
        comm: "MPI.Intracomm | None" = None,
        threads: int | None = None,
    ) -> Properties:
        """Each void's barycentre and ellipticity and, given tracers, its contents. Collective over `comm`.

        Args:
            tracers, weights, randoms, random_weights, data_cols: As `SphericalVoids` takes its catalogues.
            data_velocities, as_given: The tracers are cut and distorted as the search's were, with these
                velocities or those found by name, unless `as_given`.
            threads: In each rank. By default its share of the cores that it is bound to.
        """
        from .measure.properties import measure_properties

        inputs = TracerInputs(
            tracers, weights, randoms, random_weights, data_cols, data_velocities=data_velocities
        )
        with self._sample(comm, threads, inputs, as_given) as sample:
            return sample.team.broadcast(measure_properties(sample))

    def survey_size_function(
        self,
        redshift_edges: ArrayLike | None = None,
        *,
        distance_edges: ArrayLike | None = None,
        randoms: Rows = None,
        random_weights: Rows = None,
        random_cols: Columns = None,
        comm: "MPI.Intracomm | None" = None,
        threads: int | None = None,
    ) -> SurveySizeFunction:
        """A survey's size function in shells, without the bias of its edges. Collective over `comm`.

        Args:
            redshift_edges: The shells' edges. By default the whole survey is one shell.
            distance_edges: The same in Mpc/h, for a survey that was not given in redshifts.
            randoms, random_weights, random_cols: Those of the search, from which the mask is traced again.
                By default its files are read.
            threads: In each rank. By default its share of the cores that it is bound to.
        """
        from .measure.survey_sizes import survey_size_function

        inputs = TracerInputs(None, None, randoms, random_weights, random_cols)
        with self._sample(comm, threads, inputs) as sample:
            return survey_size_function(sample, redshift_edges, distance_edges)

    @contextmanager
    def _sample(
        self, comm: "MPI.Intracomm | None", threads: int | None, inputs: TracerInputs, as_given: bool = False
    ) -> Iterator["Sample"]:
        from .measure.sample import Sample
        from .parallel.node import choose_threads
        from .parallel.team import Team

        team = Team(comm)
        with team.guard():
            team.use_threads(choose_threads(team, threads))
            yield Sample(team, self).reading(inputs, as_given)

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
            data_positions: Cartesian tracers to draw behind the voids, already cut and distorted.
            legend, grid: Add a legend, a grid.
            ax, save_fn: The axes to draw on, and a file to save the figure to. Axes that already show
                something get the circles alone, to compare catalogues.
            background: An image of δ to draw behind the voids, if there are no tracers.
            member_cells: Tint the cells of the middle plane that are in voids.
            kwargs: For matplotlib's `Circle`.
        """
        options = data_positions, legend, grid, ax, save_fn, background, member_cells
        return plots.plot_slice(self, slice_axis, slice_range, *options, **kwargs)
