"""What a search found. No MPI."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..parallel import memory
from .grid import Grid, OnGrid
from .membership import Membership, cells_of_points
from .sky import checked_sky_points, to_cartesian
from .spheres import records

USE_VOID_OF = "Ask void_of for the points that you need, or search with a larger cellsize"


class Spheres(NamedTuple):
    """Every sphere's `position`, `radius` and `void_id`, in order.

    Sphere n, counted from 1, founded a void if its `void_id` is n.
    """

    position: np.ndarray
    radius: np.ndarray
    void_id: np.ndarray


@dataclass(eq=False, repr=False)
class Findings(OnGrid):
    """A catalogue of voids, with the spheres and the mesh that it came from."""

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
    _record: Any = None  # a TracerRecord, unless the mesh was made elsewhere
    _inputs: list[str] = field(default_factory=list)  # the files that it came from, which nothing may replace
    delta = None  # a result does not hold the mesh

    def __repr__(self) -> str:
        return f"<pversus result: {len(self.id):,} voids on {self.grid}>"

    @property
    def _grid(self) -> Grid:
        return self.grid

    @property
    def _mask_grid(self) -> Grid:
        """A direct search has a survey's mask on a mesh of its own."""
        if "mesh_nmesh" not in self.settings:
            return self.grid
        return Grid(*(self.settings[f"mesh_{name}"] for name in ("nmesh", "boxsize", "boxcenter")))

    @property
    def _is_direct(self) -> bool:
        return self.settings.get("method") == "direct"

    @property
    def periodic(self) -> bool:
        """True for a periodic box, and False for a survey."""
        return bool(self.settings["box_like"])

    box_like = periodic

    @property
    def vf_type(self) -> str:
        """What the search looked for, "void" or "peak"."""
        return "peak" if self.settings["void_delta"] > 0 else "void"

    @property
    def warnings(self) -> list[str]:
        """The warnings that were given while the mesh was built and searched."""
        return list(self.settings.get("warnings", []))

    @property
    def slab(self) -> slice:
        """The x-planes that `cell_membership` covers. For a loaded result, that is all of them."""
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
        return self._membership_mesh(self._membership)

    def _membership_mesh(self, membership: Membership, sharing: int = 1) -> np.ndarray:
        """`sharing` ranks draw on this node's memory. A mesh that an FFT has searched is known to fit."""
        if self._is_direct:
            planes = membership.slab.stop - membership.slab.start
            need = sharing * planes * self.grid.plane_cells * membership.dtype.itemsize
            for pool, left in memory.pools().items():
                if need > left:
                    raise InputError(
                        f"cell_membership has an id for each of {self.grid}, which takes "
                        f"{memory.format_size(need)}, and {pool} has {memory.format_size(left)}. "
                        + USE_VOID_OF
                    )
        return membership.mesh()

    def void_of(self, points: ArrayLike | None, sky: bool = False) -> np.ndarray:
        """The id of the void that holds the nearest node to each of `points`, or 0.

        `points` are (N, 3): Cartesian in Mpc/h or, with `sky`, RA, Dec and redshift.
        """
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
