"""`load`, and what it returns."""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from . import plots
from .data.findings import Findings
from .data.properties import Properties
from .data.types import Columns, Rows
from .measurements import Measurements
from .output.result import read_result
from .output.writing import PathLike
from .theory.profiles import Profiles

if TYPE_CHECKING:
    from mpi4py import MPI

    from .parallel.team import Team


def load(path: PathLike) -> "Result":
    """Open the file at `path`, which `SphericalVoids.save` or `pversus find` wrote. It does not start MPI."""
    return Result(**vars(read_result(path)))


class Result(Findings, Measurements):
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

    plot_size_function = plots.plot_size_function
    plot_slice = plots.plot_slice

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
        pair_with: str | None = None,
        comm: "MPI.Intracomm | None" = None,
        threads: int | None = None,
    ) -> Profiles:
        """The density profiles stacked round these voids, on every rank. Collective.

        Args:
            radius_bins: The edges of the bins of void radius in Mpc/h, or a number of equally full bins.
                By default all voids make one stack.
            r_max, nbins: How far the profiles reach, in void radii, and in how many shells.
            tracers, weights, randoms, random_weights, data_cols, data_velocities, as_given, pair_with,
                centres, radii, comm, threads: As for `correlation`. None is the search's tracers.
        """
        from .measure.profiles import stack_profiles

        with self._sample(arguments := locals()) as sample:
            return stack_profiles(sample, arguments)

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
        pair_with: str | None = None,
        comm: "MPI.Intracomm | None" = None,
        threads: int | None = None,
    ) -> Properties:
        """Each void's barycentre, ellipticity and contents, on every rank. Collective.

        `tracers`, `weights`, `randoms`, `random_weights`, `data_cols`, `data_velocities`, `as_given`,
        `pair_with`, `comm` and `threads` are as for `correlation`. By default the tracers are those that the
        voids were found in, after any reconstruction. If they cannot be had, there are no contents.
        """
        from .measure.properties import measure_properties

        with self._sample(locals(), usual="reconstructed") as sample:
            return sample.team.broadcast(measure_properties(sample))

    @property
    def _findings(self) -> Findings:
        return self

    def _measured(self, comm: "MPI.Intracomm | None") -> tuple["Team", Findings, dict[str, Any]]:
        from .parallel.team import Team

        return Team(comm), self, {"usual": "observed"}
