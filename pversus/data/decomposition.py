"""How a lattice is shared among the ranks: all that selection and merging need to know of a search."""

from ..parallel.routing import Halo
from ..parallel.slabs import Slabs
from ..parallel.team import Team
from .grid import Grid
from .spheres import planes_within


class Decomposition:
    def __init__(self, team: Team, grid: Grid, slabs: Slabs) -> None:
        self.team, self.grid, self.slabs, self.slab = team, grid, slabs, slabs.of(team.rank)

    def halo(self, length: float, more_planes: int = 0) -> Halo:
        """The exchange with the ranks that are within this distance."""
        return Halo(self.team, self.slabs, planes_within(self.grid, length) + more_planes)
