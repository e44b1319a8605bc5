"""A finder's methods that measure something round its voids."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..data.properties import Properties
from ..data.survey_sizes import SurveySizeFunction
from ..data.types import Rows
from ..inputs.arguments import TracerInputs
from ..measure.correlation import correlate
from ..measure.correlation_function import Correlation
from ..measure.lookup import voids_at
from ..measure.profiles import stack_profiles
from ..measure.properties import measure_properties
from ..measure.sample import Sample
from ..measure.survey_sizes import survey_size_function
from ..theory.profiles import Profiles
from .attributes import Attributes, collective


class Measurements(Attributes):
    @collective
    def void_of(self, points: ArrayLike | None, sky: bool = False) -> np.ndarray:
        """For each of this rank's points, the id of the void that holds its nearest node, or 0.

        `points` are (N, 3): Cartesian in Mpc/h or, with `sky`, RA, Dec and redshift. Collective.
        """
        result, membership = self._last_search()
        with self._team.agreed():
            cells, on_mesh = result._cells_of(points, sky)
        ids = np.zeros(len(on_mesh), np.int64)
        ids[on_mesh] = voids_at(self._field.transform, membership, cells)
        return ids

    @collective
    def profiles(
        self,
        radius_bins: int | ArrayLike | None = None,
        r_max: float = 3.0,
        nbins: int = 30,
        tracers: Rows = None,
        weights: Rows = None,
        *,
        centres: Rows = None,
        radii: Rows = None,
        data_velocities: Rows = None,
        as_given: bool = False,
    ) -> Profiles:
        """The density profiles stacked round the voids, on every rank. Collective.

        Args:
            radius_bins: The edges of the bins of void radius in Mpc/h, or a number of equally full bins.
                By default all voids make one stack.
            r_max, nbins: How far the profiles reach, in void radii, and in how many shells.
            tracers, weights: Another catalogue to count, instead of the finder's own tracers.
            centres, radii: "barycentres", or another finder's voids in this volume: this rank's share as
                arrays, or a file and its column of radii. By default the voids' own.
            data_velocities, as_given: The tracers are cut and distorted as the search's were, with these
                velocities or those found by name, unless `as_given`.
        """
        inputs = TracerInputs(tracers, weights, data_velocities=data_velocities)
        sample = self._sample().reading(inputs, as_given)
        return stack_profiles(sample, centres, radii, radius_bins=radius_bins, r_max=r_max, nbins=nbins)

    @collective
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
        data_velocities: Rows = None,
        as_given: bool = False,
    ) -> Correlation:
        """The void–tracer correlation function ξ(s, μ) and its multipoles, on every rank. Collective.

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
            tracers, weights: Another catalogue to count, instead of the finder's own tracers.
            data_velocities, as_given: The tracers are cut and distorted as the search's were, with these
                velocities or those found by name, unless `as_given`.
        """
        inputs = TracerInputs(tracers, weights, data_velocities=data_velocities)
        sample = self._sample().reading(inputs, as_given)
        options = s_edges, nmu, ells, los, auto, scaled, radius_range, jackknife, void_randoms
        return correlate(sample, centres, radii, *options)

    @collective
    def properties(self) -> Properties | None:
        """Each void's barycentre, ellipticity and contents, on rank 0; else None. Collective.

        They also join `columns`, so that `save` writes them.
        """
        sample = self._sample()
        found = measure_properties(sample, self._field.planes() if sample.data is None else None)
        sample.result.columns.update(found.columns)
        return found if self._team.is_root else None

    @collective
    def survey_size_function(
        self, redshift_edges: ArrayLike | None = None, *, distance_edges: ArrayLike | None = None
    ) -> SurveySizeFunction:
        """A survey's size function in shells, without the bias of its edges, on every rank. Collective.

        Args:
            redshift_edges: The shells' edges. By default the whole survey is one shell.
            distance_edges: The same in Mpc/h, for a survey that was not given in redshifts.
        """
        return survey_size_function(self._sample(), redshift_edges, distance_edges)

    def _sample(self) -> Sample:
        (result, membership), field = self._last_search(), self._field
        return Sample(self._team, result, field.data, field.randoms, field.outside, membership)
