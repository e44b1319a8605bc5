"""The boxes of the closure test's controls. Nothing here uses pversus.

Each galaxy has three positions along z, each with a velocity that takes it to one place in redshift space:

    Z, VZ                  in real space
    Z_PLAIN, VZ_PLAIN      after a reconstruction that is written out below
    Z_SMOOTH, VZ_SMOOTH    with the true flow taken out, after the smoothing of a reconstruction
"""

import sys
from pathlib import Path

import numpy as np
from astropy.table import Table
from scipy import fft, ndimage

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "examples"))
from two_caps import BIAS, CELL, DENSITY, GROWTH_RATE, REDSHIFT, Box, expansion

SIDE, SMOOTHING = 576, 10.0
SHAPE = (round(SIDE / CELL),) * 3
_ALONG = 2 * np.pi * fft.fftfreq(SHAPE[0], CELL)
KX, KY, KZ = np.meshgrid(_ALONG, _ALONG, np.abs(_ALONG[: SHAPE[0] // 2 + 1]), indexing="ij", sparse=True)
K_SQUARED = np.maximum(KX**2 + KY**2 + KZ**2, 1e-12)
WINDOW = np.exp(-0.5 * K_SQUARED * SMOOTHING**2)


def at(modes: np.ndarray, position: np.ndarray) -> np.ndarray:
    return ndimage.map_coordinates(fft.irfftn(modes, SHAPE), position.T / CELL, order=1, mode="grid-wrap")


def clouds_in_cells(position: np.ndarray) -> np.ndarray:
    node, beyond = np.divmod(position / CELL, 1)
    density = np.zeros(np.prod(SHAPE))
    for corner in np.ndindex(2, 2, 2):
        cells = np.ravel_multi_index((node.astype(int) + corner).T, SHAPE, mode="wrap")
        density += np.bincount(cells, np.where(corner, beyond, 1 - beyond).prod(axis=1), density.size)
    return density.reshape(SHAPE) / density.mean()


def reconstructed_flow(observed: np.ndarray) -> np.ndarray:
    """Ψ along z at the galaxies, from Kaiser's δ_s = (b + f μ²) δ."""
    matter = fft.rfftn(clouds_in_cells(observed)) * WINDOW / (BIAS + GROWTH_RATE * KZ**2 / K_SQUARED)
    return at(1j * KZ / K_SQUARED * matter, observed)


def write_control(path: str, seed: int) -> None:
    box = Box(SHAPE, np.random.default_rng([3, seed]))
    position, psi = box.tracers(DENSITY, BIAS)
    observed = position + GROWTH_RATE * psi * [0, 0, 1]
    smoothed = at(fft.rfftn(box.psi[2]) * WINDOW, position - psi)
    columns = {"X": position[:, 0], "Y": position[:, 1], "VX": np.zeros(len(psi)), "VY": np.zeros(len(psi))}
    for kind, flow in ("", psi[:, 2]), ("_PLAIN", reconstructed_flow(observed)), ("_SMOOTH", smoothed):
        columns[f"Z{kind}"] = (observed[:, 2] - GROWTH_RATE * flow) % SIDE
        columns[f"VZ{kind}"] = GROWTH_RATE * flow * 100 * expansion(REDSHIFT) / (1 + REDSHIFT)
    Table(columns, dtype=["f4"] * len(columns)).write(path)
