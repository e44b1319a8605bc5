"""The multipoles that pairs of centres have only because the centres are nodes of a lattice. No MPI."""

import numpy as np
from numpy.polynomial.legendre import Legendre

from ..data.grid import Grid
from .correlation_settings import CorrelationSettings

_FARTHEST = 50
"""In cells. The nodes to visit grow as the cube of this, and farther shells hold enough to be even."""

_SCALES = 8


def lattice_multipoles(
    grid: Grid, spheres: np.ndarray, settings: CorrelationSettings, los: np.ndarray | None
) -> np.ndarray | None:
    """As (ℓ, s), for unclustered nodes; None unless the rows of x, y, z and scale are on nodes.

    A survey's lines of sight point every way, which leaves only the monopole.
    """
    cell, edges = grid.cellsize, np.array(settings.s_edges)
    places = (spheres[:, :3] - grid.corner) / cell
    if not len(spheres) or np.abs(places - np.rint(places)).max() > 1e-3:
        return None
    scales = np.quantile(spheres[:, 3], (np.arange(_SCALES) + 0.5) / _SCALES, method="nearest")
    reach = min(edges[-1] * scales.max(), _FARTHEST * cell.prod() ** (1 / 3))
    steps = np.ceil(reach / cell).astype(int)
    offsets = (np.indices(2 * steps + 1).reshape(3, -1).T - steps)[: np.prod(2 * steps + 1) // 2] * cell
    distance = np.sqrt(np.square(offsets).sum(axis=1))
    found = np.zeros((len(settings.ells), len(edges) - 1))
    for row, ell in enumerate(settings.ells):
        if ell == 0 or (ell % 2 == 0 and los is not None):
            mu = 1 if los is None else np.einsum("ij,j->i", offsets, los / np.linalg.norm(los)) / distance
            weights = (
                2 * (2 * ell + 1) * Legendre.basis(ell)(mu) * np.ones(len(distance))
            )  # and the other half
            for scale, times in zip(*np.unique(scales, return_counts=True), strict=True):
                shell = np.searchsorted(edges * scale, distance, side="right")
                found[row] += times * np.bincount(shell, weights, len(edges) + 1)[1:-1]
    expected = (scales**3).sum() * 4 * np.pi / 3 * np.diff(edges**3) / cell.prod()
    bias = found / expected - (np.array(settings.ells) == 0)[:, None]
    return np.where(edges[1:] * scales.max() <= reach, bias, 0)
