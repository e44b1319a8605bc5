"""What a ready-made mesh of δ must be, and what is read off it."""

from typing import Any

import numpy as np

from ..data.grid import Grid, triple
from ..errors import InputError
from ..inputs.meshes.opening import MeshInput
from ..mesh.bits import NodeSet
from ..mesh.options import number
from ..parallel.team import Team
from ..survey.grid import room


def room_round_mask(team: Team, outside: NodeSet) -> float:
    grid = outside.grid
    first, last = grid.nmesh.copy(), np.zeros(3, np.int64)
    for x, plane in enumerate(outside.planes(), outside.slab.start):
        y, z = (np.flatnonzero(~plane.all(axis=axis)) for axis in (1, 0))
        if y.size:
            first, last = np.minimum(first, [x, y[0], z[0]]), np.maximum(last, [x, y[-1], z[-1]])
    return room(grid, team.min(first), team.max(last))


def positive(name: str, value: Any) -> float | None:
    if value is not None and number(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value}")
    return None if value is None else number(name, value)


def grid_of_mesh(mesh: MeshInput, facts: dict[str, Any], nmesh: np.ndarray | None) -> Grid:
    shape = np.array(mesh.shape)
    if nmesh is not None and (nmesh != shape).any():
        raise InputError(f"{mesh.name}: the mesh has {shape} cells, but nmesh is {nmesh}")
    if "boxsize" in facts:
        boxsize = triple("boxsize", facts["boxsize"])
    elif "cellsize" in facts:
        boxsize = triple("cellsize", facts["cellsize"]) * shape
    else:
        raise InputError(f"{mesh.name}: a mesh needs the size of its box: give boxsize (--boxsize)")
    return Grid(shape, boxsize, triple("boxcenter", facts.get("boxcenter", boxsize / 2), positive=False))
