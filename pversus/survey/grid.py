"""Fitting a mesh round a survey, with room for spheres and smoothing not to wrap."""

import numpy as np

from ..data.grid import Grid, triple
from ..data.tracers import Summary
from ..errors import InputError
from ..fft.lines import fast_size
from ..mesh.bits import NodeSet
from ..mesh.options import MeshOptions
from ..parallel.team import Team


def spanned_volume(tracers: Summary, cellsize: np.ndarray) -> float:
    """Of the bounding box, which is at least a cell thick."""
    return float(np.maximum(tracers.high - tracers.low, cellsize).prod())


def node_range(grid: Grid, tracers: Summary) -> tuple[np.ndarray, np.ndarray]:
    """Along each axis, the first and the last node that is nearest to a tracer. Not wrapped."""
    nodes = np.floor((np.array([tracers.low, tracers.high]) - grid.corner) / grid.cellsize + 0.5)
    return nodes[0].astype(np.int64), nodes[1].astype(np.int64)


def inside_range(team: Team, outside: NodeSet) -> tuple[np.ndarray, np.ndarray]:
    """Along each axis, the first and the last node in a mask. Collective."""
    first, last = outside.grid.nmesh.copy(), np.zeros(3, np.int64)
    for x, plane in enumerate(outside.planes(), outside.slab.start):
        y, z = (np.flatnonzero(~plane.all(axis=axis)) for axis in (1, 0))
        if y.size:
            first, last = np.minimum(first, [x, y[0], z[0]]), np.maximum(last, [x, y[-1], z[-1]])
    return team.min(first), team.max(last)


def room(grid: Grid, first: np.ndarray, last: np.ndarray) -> float:
    """The radius up to which spheres centred between these nodes stay on the mesh."""
    return float((np.minimum(first, grid.nmesh - 1 - last) * grid.cellsize).min())


def survey_grid(randoms: Summary, options: MeshOptions, boxpad: float, reach: float) -> Grid:
    """The mesh that the options ask for, with room for `reach` unless they fix its size."""
    centre = (randoms.low + randoms.high) / 2 if options.boxcenter is None else options.boxcenter
    span = 2 * np.maximum(randoms.high - centre, centre - randoms.low)
    cell, nmesh = options.cellsize, options.nmesh
    if options.boxsize is not None:
        if nmesh is None:
            nmesh = triple("boxsize / cellsize", np.ceil(options.boxsize / cell * (1 - 1e-12)), whole=True)
            return Grid(nmesh, nmesh * cell, centre)
        return Grid(nmesh, options.boxsize, centre)
    if nmesh is not None:
        if nmesh.min() < 8:
            raise InputError(f"a survey needs an nmesh of at least 8, not {nmesh.min()}")
        # Rounding to nodes, and the last node being a cell short of the face, take up to five cells.
        size = np.maximum(boxpad * span / nmesh, (span + 2 * reach) / (nmesh - 5)).max()
        return Grid(nmesh, nmesh * size, centre)
    if options.boxcenter is not None:
        nmesh = _fast(np.maximum(boxpad * span / cell, (span + 2 * reach) / cell + 5))
        return Grid(nmesh, nmesh * cell, centre)
    # Nodes are whole multiples of the cell size, whatever the padding.
    seed = Grid(np.full(3, 2), 2 * cell, np.round(centre / cell) * cell)
    return with_room(seed, randoms, reach, boxpad * span)


def with_room(grid: Grid, randoms: Summary, reach: float, least_side: np.ndarray | float = 0.0) -> Grid:
    """`grid` itself if it has room for `reach`, or else a larger one with the same nodes."""
    first, last = node_range(grid, randoms)
    if room(grid, first, last) >= max(reach, grid.cellsize.min()) and (grid.boxsize >= least_side).all():
        return grid
    cell, spanned = grid.cellsize, last - first + 1
    margin = np.floor(reach / cell) + 1
    nmesh = _fast(np.maximum.reduce([spanned + 2 * margin, least_side / cell, grid.nmesh]))
    corner = grid.corner + (first - (nmesh - spanned) // 2) * cell
    return Grid(nmesh, nmesh * cell, corner + nmesh * cell / 2)


def _fast(cells: np.ndarray) -> np.ndarray:
    if cells.max() > 2**20:
        raise InputError(
            f"the survey's mesh would have {cells.max():.3g} cells a side: are the positions in Mpc/h?"
        )
    return np.array([fast_size(int(n)) for n in np.ceil(cells)])
