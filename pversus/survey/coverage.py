"""The share of each void that lies inside a survey's mask."""

import numpy as np

from .._ext import coverage
from ..mesh.bits import NodeSet
from ..parallel.routing import Halo, route
from ..parallel.slabs import Slabs
from ..parallel.team import Team
from ..parallel.threads import ranges

_BALL = np.dtype([("node", np.int64, 3), ("radius", np.float64), ("row", np.int64)])


def mask_fractions(team: Team, outside: NodeSet, position: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Of the nodes within `radius` of each position. Collective, with rows on rank 0 only."""
    grid = outside.grid
    slabs = Slabs(grid.shape[0], team.size)
    balls = np.zeros(len(radius), _BALL)
    balls["node"], balls["radius"] = grid.nodes(position), radius
    homes = slabs.owner(balls["node"][:, 0])
    own = team.scatter(balls, homes)
    own["row"] = np.arange(len(own))
    reach = int(team.max(float(radius.max(initial=0))) / grid.cellsize[0]) + 1
    near = Halo(team, slabs, reach).extend(own, own["node"][:, 0])
    nodes, radii = np.ascontiguousarray(near["node"]), np.ascontiguousarray(near["radius"])

    def count(span: tuple[int, int]) -> np.ndarray:
        return coverage.count_nodes(
            grid, outside.slab, outside.words, nodes[slice(*span)], radii[slice(*span)]
        )

    spans = ranges(len(near), 16 * team.threads.count)  # many, since the large voids come first
    counts = np.concatenate([np.empty((0, 2), np.int64), *team.threads.map(count, spans)])
    totals = np.zeros((len(own), 2), np.int64)
    for arrived in route(team, np.column_stack([near["row"], counts]), slabs.owner(nodes[:, 0])):
        np.add.at(totals, arrived[:, 0], arrived[:, 1:])
    fractions = np.empty(len(radius))
    fractions[np.argsort(homes, kind="stable")] = team.gather(totals[:, 0] / totals[:, 1])
    return fractions
