"""What a ready-made mesh of δ must be, and what is read off it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..data.grid import Grid, triple
from ..errors import InputError
from ..fft.transform import Transform
from ..inputs import meshes
from ..mesh.bits import NodeSet
from ..mesh.options import number
from ..parallel.team import Team
from ..survey.grid import room


def mask_of(
    transform: Transform, mesh: meshes.MeshInput, planes: Iterable[np.ndarray]
) -> tuple[NodeSet, int]:
    """This rank's nodes outside a survey, and how many of all are inside. Collective."""
    team, masks = transform.team, mesh.mask_planes(transform.slabs)
    outside, cells = NodeSet(transform.grid, transform.slab), 0
    with team.agreed():
        # VERSUS marks what is outside a survey by δ = 0 exactly.
        for x, inside in enumerate((plane != 0 for plane in planes) if masks is None else masks):
            outside.add_plane(x, ~inside)
            cells += int(np.count_nonzero(inside))
    if not (cells := team.sum(cells)):
        raise InputError(f"{mesh.name}: the survey's mask is empty")
    return outside, cells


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


def grid_of_mesh(mesh: meshes.MeshInput, facts: dict[str, Any], nmesh: np.ndarray | None) -> Grid:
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


def check_contrast(transform: Transform, mean: float, planes: Iterable[np.ndarray], name: str) -> None:
    if not np.isfinite(mean):
        with transform.team.agreed():
            for x, plane in enumerate(planes, transform.slab.start):
                for y, z in np.argwhere(~np.isfinite(plane))[:1]:
                    raise InputError(f"{name}: the mesh is {plane[y, z]} at cell ({x}, {y}, {z})")
        raise InputError(f"{name}: the mesh's values are too large for {transform.dtype}")
    if abs(mean - 1) < 0.2:
        raise InputError(f"{name}: the mesh's mean is {mean:.3g}, so it holds 1 + δ: subtract 1 from it")
    if abs(mean) > 0.2:
        transform.team.log.warning("%s: the mesh's mean is %.3g, but that of δ is 0", name, mean)
