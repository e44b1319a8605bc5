"""A finder's methods that measure something round its voids."""

import numpy as np
from numpy.typing import ArrayLike

from ..data.types import Rows
from ..errors import InputError
from ..inputs.arguments import TracerInputs
from ..measure.lookup import voids_at
from ..measure.profile_inputs import open_tracers, stack_profiles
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
    ) -> Profiles:
        """The density profiles stacked round the voids, on every rank. Collective.

        Args:
            radius_bins: The edges of the bins of void radius in Mpc/h, or a number of equally full bins.
                By default all voids make one stack.
            r_max, nbins: How far the profiles reach, in void radii, and in how many shells.
            tracers, weights: Another catalogue to count, instead of the finder's own tracers.
        """
        team, result, data = self._team, self._last_search()[0], self._field.data
        if team.any(tracers is not None):
            data, _ = open_tracers(team, result, TracerInputs(tracers, weights))
        elif data is None:
            raise InputError("profiles count tracers, and this finder was given a mesh: pass `tracers`")
        elif team.any(weights is not None):
            raise InputError("weights go with `tracers`; the finder's own tracers keep theirs")
        return stack_profiles(team, result, data, self._field.randoms, radius_bins, r_max, nbins)
