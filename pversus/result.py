"""What a search found. No MPI."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .errors import InputError
from .mesh.grid import Grid
from .mesh.sky import checked_sky_points, to_cartesian
from .voids.membership import Membership, cells_of_points
from .voids.spheres import records

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .theory.profiles import Profiles


class Spheres(NamedTuple):
    """Every sphere, in order. Sphere n, counted from 1, founded a void if its `void_id` is n."""

    position: np.ndarray
    radius: np.ndarray
    void_id: np.ndarray


@dataclass(eq=False, repr=False)
class Result:
    """What `load` returns. docs/api.md describes the attributes."""

    grid: Grid
    id: np.ndarray
    position: np.ndarray
    radius: np.ndarray
    spheres: Spheres
    input_radii: np.ndarray
    counts: np.ndarray
    size_function: np.ndarray
    volume: float
    r_sep: float | None
    settings: dict[str, Any]
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    distances: np.ndarray | None = None  # a survey's rows of redshift and comoving distance
    delta = None  # a result does not hold the mesh

    def __repr__(self) -> str:
        return f"<pversus result: {len(self.id):,} voids on {self.grid}>"

    @property
    def nmesh(self) -> np.ndarray:
        return self.grid.nmesh

    @property
    def cellsize(self) -> np.ndarray:
        return self.grid.cellsize

    @property
    def boxsize(self) -> np.ndarray:
        return self.grid.boxsize

    @property
    def boxcenter(self) -> np.ndarray:
        return self.grid.boxcenter

    @property
    def periodic(self) -> bool:
        return bool(self.settings["box_like"])

    @property
    def slab(self) -> slice:
        return slice(0, self.grid.shape[0])

    @cached_property
    def _membership(self) -> Membership:
        position, radius, void_id = self.spheres
        radii = np.unique(np.append(radius, self.input_radii))[::-1]
        spheres = records(
            radius, level=np.searchsorted(-radii, -radius), value=0, cell=self.grid.cells(position)
        )
        membership = Membership(self.grid, self.slab, spheres, radii, void_id != np.arange(len(radius)) + 1)
        membership.name(np.where(np.isin(void_id, self.id), void_id, 0), len(void_id))
        return membership

    @cached_property
    def cell_membership(self) -> np.ndarray:
        """The whole mesh of void ids, rebuilt from the spheres."""
        return self._membership.mesh()

    def void_of(self, points: Any, sky: bool = False) -> np.ndarray:
        """The id of the void that holds each point's nearest node, or 0. `sky`: RA, Dec, redshift."""
        cells, on_mesh = self._cells_of(points, sky)
        ids = np.zeros(len(on_mesh), np.int64)
        ids[on_mesh] = self._membership.at(cells)
        return ids

    def _cells_of(self, points: Any, sky: bool) -> tuple[np.ndarray, np.ndarray]:
        if sky:
            points = self._from_sky(points)
        return cells_of_points(self.grid, points, self.periodic)

    def _from_sky(self, points: Any) -> np.ndarray:
        if self.distances is None:
            raise InputError("sky=True needs voids that were found from redshifts: give Cartesian points")
        return to_cartesian(checked_sky_points(points), "redshift", self.distances)

    def profiles(
        self,
        tracers: Any,
        weights: Any = None,
        *,
        randoms: Any = None,
        random_weights: Any = None,
        data_cols: Any = None,
        radius_bins: Any = None,
        r_max: float = 3.0,
        nbins: int = 30,
        comm: Any = None,
    ) -> "Profiles":
        """Stacked density profiles of a catalogue around these voids. Collective over `comm`."""
        from .io.inputs import TracerInputs
        from .parallel.team import Team
        from .voids.profile_inputs import open_tracers, stack_profiles

        team = Team(comm)
        with team.guard():
            inputs = TracerInputs(tracers, weights, randoms, random_weights, data_cols)
            data, unclustered = open_tracers(team, self, inputs)
            return stack_profiles(team, self, data, unclustered, radius_bins, r_max, nbins)

    def plot_size_function(self, *args: Any, **kwargs: Any) -> "Axes":
        """See docs/science.md for the arguments."""
        from .plots import plot_size_function

        return plot_size_function(self, *args, **kwargs)

    def plot_slice(self, *args: Any, **kwargs: Any) -> "Axes":
        """See docs/science.md for the arguments."""
        from .plots import plot_slice

        return plot_slice(self, *args, **kwargs)
