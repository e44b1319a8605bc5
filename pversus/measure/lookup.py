"""Which void holds each of the points that the ranks bring."""

import numpy as np

from ..data.membership import Membership
from ..fft.transform import Transform
from ..parallel.routing import route

_POINTS_AT_ONCE = 2**19


def voids_at(transform: Transform, membership: Membership, cells: np.ndarray) -> np.ndarray:
    """Ask the owners of this rank's cells for their void ids. Collective."""
    team, ids = transform.team, np.zeros(len(cells), np.int64)
    for start in range(0, team.max(len(cells)), _POINTS_AT_ONCE):
        asked = cells[start : start + _POINTS_AT_ONCE]
        questions = np.column_stack([asked, np.arange(len(asked)) + start, np.full(len(asked), team.rank)])
        for arrived in route(team, questions, transform.slabs.owner(asked // transform.grid.plane_cells)):
            answers = np.column_stack([membership.at(arrived[:, 0]), arrived[:, 1]])
            for answered in route(team, answers, arrived[:, 2]):
                ids[answered[:, 1]] = answered[:, 0]
    return ids
