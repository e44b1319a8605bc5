"""A finder's measurements, where their arguments are not a loaded result's."""

from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from ..data.findings import Findings
from ..data.properties import Properties
from ..data.types import Rows
from ..errors import InputError
from ..measure.lookup import voids_at
from ..measure.profiles import stack_profiles
from ..measure.properties import measure_properties
from ..measurements import Measurements
from ..parallel.team import Team
from ..theory.profiles import Profiles
from .attributes import Attributes, collective


class FinderMeasurements(Attributes, Measurements):
    @collective
    def void_of(self, points: ArrayLike | None, sky: bool = False) -> np.ndarray:
        """For each of this rank's points, the id of the void that holds its nearest node, or 0.

        `points` are (N, 3): Cartesian in Mpc/h or, with `sky`, RA, Dec and redshift. Collective.
        """
        result, membership = self._last_search()
        with self._team.agreed():
            cells, on_mesh = result._cells_of(points, sky)
        ids = np.zeros(len(on_mesh), np.int64)
        ids[on_mesh] = voids_at(self._field, membership, cells)
        return ids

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
        pair_with: str | None = None,
    ) -> Profiles:
        """The density profiles stacked round the voids, on every rank. Collective.

        Args:
            radius_bins: The edges of the bins of void radius in Mpc/h, or a number of equally full bins.
                By default all voids make one stack.
            r_max, nbins: How far the profiles reach, in void radii, and in how many shells.
            tracers, weights, data_velocities, as_given, pair_with, centres, radii: As for `correlation`.
        """
        with self._sample(arguments := locals()) as sample:
            return stack_profiles(sample, arguments)

    def properties(self, *, pair_with: str | None = None) -> Properties | None:
        """Each void's barycentre, ellipticity and contents, on rank 0; else None. Collective.

        They also join `columns`, so that `save` writes them. `pair_with` is as for `correlation`.
        """
        with self._sample(locals()) as sample:
            found = measure_properties(sample)
            sample.result.columns.update(found.columns)
            if found.n_tracers is not None:
                sample.result.settings["pair_with"] = sample.pair_with
        return found if self._team.is_root else None

    @property
    def _findings(self) -> Findings:
        return self._last_search()[0]

    def _measured(self, comm: MPI.Intracomm | None) -> tuple[Team, Findings, dict[str, Any]]:
        if comm is not None:
            raise InputError("comm is for a loaded result: a finder measures on its own ranks")
        result, membership = self._last_search()
        return self._team, result, {"usual": "reconstructed", "mesh": self._field, "membership": membership}
