"""Regions for the jackknife, and the covariance from leaving out each in turn. No MPI."""

import numpy as np
from numpy.polynomial import legendre

from ..data.grid import Grid

CELLS_A_REGION = 10
"""Along each side, in the coarse mesh of `shell_contrast`."""

_AZIMUTHS = 12


def box_divisions(boxsize: np.ndarray, regions: int) -> np.ndarray:
    """The cuts along each axis that give nearly cubic regions, as many as possible up to `regions`."""
    divisions = np.ones(3, np.int64)
    for _ in range(regions):
        fits = divisions.prod() // divisions * (divisions + 1) <= regions
        if not fits.any():
            break
        divisions[np.argmax(fits * boxsize / divisions)] += 1
    return divisions


def box_regions(grid: Grid, position: np.ndarray, divisions: np.ndarray) -> np.ndarray:
    at = np.floor((position - grid.corner) / grid.boxsize * divisions).astype(np.int64)
    return np.asarray(np.ravel_multi_index(tuple(at.T), tuple(divisions), "wrap"))


def equal_regions(position: np.ndarray, regions: int) -> np.ndarray:
    """Compact regions of equally many points, from cutting the longest side again and again."""
    region = np.zeros(len(position), np.int64)
    if regions > 1 and len(position):
        order = np.argsort(position[:, np.ptp(position, axis=0).argmax()], kind="stable")
        lower = regions // 2
        below, above = np.split(order, [len(order) * lower // regions])
        region[below] = equal_regions(position[below], lower)
        region[above] = lower + equal_regions(position[above], regions - lower)
    return region


def shell_contrast(
    mesh: np.ndarray, boxsize: np.ndarray, s: np.ndarray, los: np.ndarray, ells: tuple[int, ...]
) -> np.ndarray:
    """The multipoles that centres spread evenly over each region of a box would have: (regions, ℓ, s).

    They add up to zero, so they are no part of ξ's error, though they are of the scatter between regions.
    At a separation r, such centres see the contrast of their region moved by r, which `mesh` is fine enough
    to give.
    """
    from scipy import ndimage

    mu, weights = legendre.leggauss(max(6, max(ells) + 2))
    turn = np.arange(_AZIMUTHS) * 2 * np.pi / _AZIMUTHS
    along = los / np.linalg.norm(los)
    across = np.cross(along, np.eye(3)[np.abs(along).argmin()])
    across /= np.linalg.norm(across)
    ring = np.outer(np.cos(turn), across) + np.outer(np.sin(turn), np.cross(along, across))
    directions = mu[:, None, None] * along + np.sqrt(1 - mu**2)[:, None, None] * ring
    offsets = s[:, None, None, None] * directions / boxsize * mesh.shape

    contrast = ndimage.uniform_filter(mesh / mesh.mean() - 1, CELLS_A_REGION, mode="wrap")
    corners = np.indices(np.array(mesh.shape) // CELLS_A_REGION).reshape(3, -1).T * CELLS_A_REGION
    places = corners[:, None, None, None] + CELLS_A_REGION // 2 + offsets
    seen = ndimage.map_coordinates(contrast, np.moveaxis(places, -1, 0), order=1, mode="grid-wrap")
    projection = [(ell + 0.5) * weights * legendre.Legendre.basis(ell)(mu) for ell in ells]
    return np.einsum("ksm,lm->kls", seen.mean(axis=-1), projection)


def without_each(pairs: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The pairs a centre, without each region in turn."""
    return (pairs.sum(axis=0) - pairs) / (centres.sum() - centres)[:, None, None]


def covariance(left_out: np.ndarray) -> np.ndarray:
    """From the estimates without each region in turn, which are its rows."""
    count = len(left_out)
    deviations = (left_out - left_out.mean(axis=0)).reshape(count, -1)
    return np.einsum("ka,kb->ab", deviations, deviations) * (count - 1) / count
