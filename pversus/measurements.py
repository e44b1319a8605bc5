"""The measurements that a finder and a loaded result share. Importing this starts no MPI."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .data.findings import Findings
from .data.survey_sizes import SurveySizeFunction
from .data.types import Columns, Cosmology, Rows
from .inputs.arguments import TracerInputs
from .measure.correlation_function import Correlation
from .measure.correlation_settings import Pairing
from .measure.velocity_profiles import VelocityProfiles

if TYPE_CHECKING:
    from mpi4py import MPI

    from .measure.region_pairs import RegionPairs
    from .measure.sample import Sample
    from .parallel.team import Team

AS_IN_THE_FINDER = {"tracers": "data_positions", "weights": "data_weights", "randoms": "random_positions"}


class Measurements:
    def correlation(
        self,
        s_edges: ArrayLike,
        *,
        nmu: int = 100,
        ells: Sequence[int] = (0, 2, 4),
        los: str | ArrayLike | None = None,
        auto: bool = False,
        scaled: bool = False,
        radius_range: tuple[float | str, float | str] | str | None = None,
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
        pair_with: str | None = None,
        comm: "MPI.Intracomm | None" = None,
        threads: int | None = None,
        pair_weights: Rows = None,
        random_pair_weights: Rows = None,
        rsd: bool = False,
        redshift: float | None = None,
        omega_m: float | None = None,
        w0: float | None = None,
        wa: float | None = None,
        cosmology: Cosmology | None = None,
    ) -> Correlation:
        """The void–tracer correlation function ξ(s, μ) and its multipoles, on every rank. Collective.

        Args:
            s_edges: The edges of the bins of separation, in Mpc/h. A bin holds its lower edge.
            nmu, ells: The number of equal bins of μ from −1 to 1, and the orders of the multipoles.
            los: In a box, "x", "y", "z" or a vector; by default that of the search, or else z. In a survey
                it is always the direction of the void.
            auto: Pair voids with voids, not with tracers.
            scaled: Measure s in each void's radius.
            radius_range: Only the voids from the first radius up to, but without, the second. Either may
                be "median", and "median" alone keeps the voids from their median radius up.
            jackknife: The most regions for the covariance. With 0 there is none, which is quicker.
            void_randoms: In a survey, the random centres for each void; by default 10, or 50 with `auto`.
            centres, radii: "barycentres", or another finder's voids in this volume: this rank's share as
                arrays, or a file and its column of radii. By default the voids' own.
            tracers, weights, randoms, random_weights, data_cols, data_velocities: As `SphericalVoids` takes
                them. By default the search's. Its own catalogue, under any name, is read as the search
                read it, but for those given here. Another is distorted alike, and is not cut.
            as_given: Neither cut nor distort the tracers.
            pair_with: After reconstruction, count the "observed" or the "reconstructed" tracers. By default
                a finder counts the reconstructed ones, and a loaded result the observed ones.
            comm, threads: A loaded result's ranks, by default COMM_WORLD; and the threads in each rank.
            pair_weights, random_pair_weights: The weights of the tracers and of the randoms in pairs, in
                place of the search's: an array, a file, a column, or arithmetic such as "WEIGHT*WEIGHT_FKP".
            rsd: Pair a box's voids, found in real space, with its tracers in redshift space along `los`.
            redshift, omega_m, w0, wa, cosmology: For `rsd`, as `SphericalVoids` takes them.
        """
        return correlate([(self, locals())])

    def velocity_profiles(
        self,
        r_edges: ArrayLike,
        *,
        data_velocities: Rows = None,
        los: str | ArrayLike | None = None,
        radius_range: tuple[float | str, float | str] | str | None = None,
        centres: Rows = None,
        radii: Rows = None,
        tracers: Rows = None,
        weights: Rows = None,
        data_cols: Columns = None,
        as_given: bool = False,
        comm: "MPI.Intracomm | None" = None,
        threads: int | None = None,
    ) -> VelocityProfiles:
        """The tracers' mean outflow and velocity dispersion round a box's voids, on every rank. Collective.

        The tracers are taken at their positions in real space, before any `rsd` or reconstruction. So the
        voids must have been found in real space, or after a reconstruction of "rsd".

        Args:
            r_edges: The edges of the shells, in Mpc/h. A shell holds its lower edge.
            data_velocities: In km/s: the names of three columns, or an (N, 3) column, array or file.
                By default those of a search with `rsd`, or else columns with the usual names.
            los: The direction of the dispersion: "x", "y", "z" or a vector. By default that of the search,
                or else z.
            radius_range, centres, radii, tracers, weights, data_cols, as_given, comm, threads: As for
                `correlation`.
        """
        return self._velocity_profiles(locals())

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
        """A survey's size function in shells, without the bias of its edges, on every rank. Collective.

        Args:
            redshift_edges: The shells' edges. By default the whole survey is one shell.
            distance_edges: The same in Mpc/h, for a survey that was not given in redshifts.
            randoms, random_weights, random_cols: Those of the search, if a loaded result cannot find them.
            comm, threads: As for `correlation`.
        """
        from .measure.survey_sizes import survey_size_function

        with self._sample(locals()) as sample:
            return survey_size_function(sample, redshift_edges, distance_edges)

    def reconstructed_positions(
        self,
        of: str = "data",
        *,
        sky: bool = False,
        tracers: Rows = None,
        weights: Rows = None,
        randoms: Rows = None,
        random_weights: Rows = None,
        data_velocities: Rows = None,
        comm: "MPI.Intracomm | None" = None,
        threads: int | None = None,
    ) -> np.ndarray:
        """This rank's share of the tracers after reconstruction, as (N, 3) in Mpc/h. Collective.

        The shares of ranks 0, 1, 2 and so on, joined, are the catalogue's rows that pass the cuts, in order.
        A loaded result repeats the reconstruction.

        Args:
            of: "data", or a survey's "randoms", which only "disp" moves.
            sky: Give a survey's RA, Dec and redshift instead.
            tracers, weights, randoms, random_weights, data_velocities: Those of the search, if a loaded
                result cannot find them.
            comm, threads: As for `correlation`.
        """
        from .measure.moved_positions import moved_positions

        with self._sample(locals()) as sample:
            return moved_positions(sample, of, sky)

    @property
    def _findings(self) -> Findings:
        """Of the last search. Local."""
        raise NotImplementedError

    def _measured(self, comm: "MPI.Intracomm | None") -> tuple["Team", Findings, dict[str, Any]]:
        """The ranks, the voids, and the other arguments of a `Sample`."""
        raise NotImplementedError

    def _pairs(self, arguments: Mapping[str, Any]) -> tuple["Team", "RegionPairs"]:
        """From the arguments of `correlation`. Collective."""
        from .measure.region_pairs import count_pairs

        with self._sample(arguments) as sample:
            return sample.team, count_pairs(sample, arguments)

    def _velocity_profiles(self, arguments: Mapping[str, Any]) -> VelocityProfiles:
        """From the arguments of `velocity_profiles`. Collective."""
        from .measure.velocities import measure_velocities

        with self._sample(arguments, reads_velocities=True) as sample:
            return measure_velocities(sample, arguments)

    @contextmanager
    def _sample(self, arguments: Mapping[str, Any], **changes: Any) -> Iterator["Sample"]:
        """From the arguments of a measurement, or from those of a command."""
        from .measure.recounting import Recounting
        from .measure.sample import Sample
        from .parallel.node import choose_threads

        team, result, held = self._measured(arguments.get("comm"))
        inputs = TracerInputs.of(
            {AS_IN_THE_FINDER.get(name, name): value for name, value in arguments.items()}
        )
        before = team.threads.count
        with team.guard():
            with team.agreed():
                pairing = Pairing.of(arguments)
            if team.any(arguments.get("threads") is not None) or "mesh" not in held:
                team.use_threads(choose_threads(team, arguments.get("threads")))
            try:
                recounting = Recounting.of(team, result, arguments, pairing)
                yield Sample(team, result, inputs, pairing, recounting=recounting, **held | changes)
            finally:
                team.use_threads(before)


def correlate(regions: Sequence[tuple[Measurements, Mapping[str, Any]]]) -> Correlation:
    """Of regions as one sample, each with its arguments of `correlation`. Collective."""
    from .measure.correlation import correlation_of

    teams, pairs = zip(*(region._pairs(arguments) for region, arguments in regions), strict=True)
    with teams[0].guard():
        return correlation_of(teams[0], pairs)
