"""Tracers counted in shells round centres, with the same bits on any number of ranks.

Each rank's sums go to the centre's home: the ranks share the catalogue in its own order, in blocks that do
not depend on how many ranks there are.
"""

from typing import NamedTuple

import numpy as np

from ..data.grid import Grid
from ..data.tracers import Tracers
from ..parallel.routing import route
from ..parallel.slabs import Slabs
from ..parallel.team import Team
from .shell_counter import ShellCounter

_MOST_BLOCKS = 4096
_SMALLEST_BLOCK = 64


class Weights(NamedTuple):
    """The tracers' weight, and what it would be without clustering: (centres, shells) each."""

    found: np.ndarray
    expected: np.ndarray


class ShellCounts(NamedTuple):
    """For this rank's run of centres, which starts at a multiple of `block`."""

    block: int
    scale: np.ndarray
    shell: Weights
    within: Weights


def count_in_shells(
    team: Team,
    grid: Grid,
    position: np.ndarray | None,
    scale: np.ndarray | None,
    edges: np.ndarray,
    data: Tracers,
    randoms: Tracers | None,
    volume: float,
) -> ShellCounts:
    """Collective. `position` and `scale` are rank 0's; `edges` are the shells' outer radii, ascending.

    A centre's shells are `edges` times its `scale`, and hold their outer edge. Without randoms the box is
    periodic, and a shell that meets itself round it counts every image of a tracer.
    """
    spheres = np.empty((0, 4))
    if team.is_root and position is not None and scale is not None:
        spheres = np.column_stack([np.reshape(position, (-1, 3)), scale]).astype(np.float64)
    total, numbers = team.broadcast(len(spheres)), np.arange(len(spheres))
    block = max(_SMALLEST_BLOCK, -(-total // _MOST_BLOCKS))
    homes = Slabs(-(-total // block), team.size)
    home_scale = team.scatter(spheres[:, 3], homes.owner(numbers // block))
    counter = ShellCounter(team, grid, spheres, numbers, edges * edges, periodic=randoms is None)

    def count(tracers: Tracers) -> tuple[np.ndarray, np.ndarray]:
        unit = tracers.weight_unit
        counts = counter.count(tracers, unit)[..., 0]
        totals = np.zeros((len(home_scale), len(edges)), np.int64)
        rows = np.column_stack([counter.labels, counts])[counts.any(axis=1)]
        for arrived in route(team, rows, homes.owner(rows[:, 0] // block)):
            np.add.at(totals, arrived[:, 0] - homes.edges[team.rank] * block, arrived[:, 1:])
        return totals * unit, np.cumsum(totals, axis=1) * unit

    found, found_within = count(data)
    if randoms is None:
        density = data.total_weight / volume
        expected_within = density * 4 * np.pi / 3 * (home_scale[:, None] * edges) ** 3
        expected = np.diff(expected_within, prepend=0)
    else:
        alpha = data.total_weight / randoms.total_weight
        expected, expected_within = (alpha * weights for weights in count(randoms))
    return ShellCounts(block, home_scale, Weights(found, expected), Weights(found_within, expected_within))
