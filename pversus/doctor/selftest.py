"""Small distributed jobs with known answers. Each is collective, and returns what is wrong, or None."""

import os
import secrets
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..data.grid import Grid
from ..fft.transform import Transform
from ..finder import SphericalVoids
from ..output.writing import write_npy_planes
from ..parallel.routing import route
from ..parallel.slabs import Slabs
from ..parallel.team import Team


def messages(team: Team) -> str | None:
    ranks = np.arange(team.size)
    arrived = np.concatenate(list(route(team, team.rank * team.size + ranks, ranks)))
    right = np.array_equal(np.sort(arrived), ranks * team.size + team.rank)
    return None if right else "the all-to-all exchange delivered wrong data"


def transform(team: Team) -> str | None:
    shape = np.array([40, 17, 24])  # FFTW does the side of 17, and the kernels the others
    field = np.random.default_rng(1).standard_normal(shape.tolist())
    plan = Transform(team, Grid(shape, shape * 1.0, shape / 2), np.dtype(np.float32), threads=2)
    spectrum = plan.forward(field[plan.slab])
    moved = plan.inverse(spectrum, factor=lambda kx, ky, kz: np.exp(-1j * (kx + 2 * ky + 3 * kz)))
    expected = np.roll(field, (1, 2, 3), (0, 1, 2))[plan.slab]
    errors = [float(np.abs(ours - true).max()) for ours, true in zip(moved, expected, strict=True)]
    return (
        None if all(error < 1e-4 for error in errors) else f"a shifted field is off by {np.max(errors):.2g}"
    )


def voids(team: Team) -> str | None:
    """Two empty balls, one of them across the box's corner."""
    side, planted = 48, {(24, 20, 28): 9.0, (1, 46, 0): 6.0}
    slab = Slabs(side, team.size).of(team.rank)
    nodes = np.stack(np.meshgrid(np.arange(side)[slab], *[np.arange(side)] * 2, indexing="ij"), axis=-1)
    delta = np.zeros(nodes.shape[:3], np.float32)
    for centre, radius in planted.items():
        delta[np.linalg.norm((nodes - centre + side / 2) % side - side / 2, axis=-1) <= radius] = -1
    finder = SphericalVoids(delta_mesh=delta, boxsize=side, comm=team.comm, threads=1)
    finder.run_voidfinding(list(planted.values()), void_overlap=False, void_merge=False)
    if not team.is_root:
        return None
    found = dict(
        zip(map(tuple, np.asarray(finder.position).tolist()), np.asarray(finder.radius).tolist(), strict=True)
    )
    return None if found == planted else f"planted {planted}, but found {found}"


def shared_file(team: Team) -> str | None:
    """Neighbouring ranks write into the same block, which some network file systems get wrong."""
    path = team.broadcast(f".pversus-doctor-{secrets.token_hex(4)}.npy")
    rows = np.arange(team.size * 5).reshape(-1, 1, 5)
    try:
        write_npy_planes(team, path, rows.shape, team.rank, [rows[team.rank]], rows.dtype)
        right = team.on_root(lambda: np.array_equal(np.load(path), rows))
    finally:
        if team.is_root:
            with suppress(OSError):
                os.unlink(path)
    return None if right else "what the ranks wrote to one file in this folder came back changed"


TESTS: dict[str, Callable[[Team], str | None]] = {
    "messages": messages,
    "FFT": transform,
    "voids": voids,
    "shared file": shared_file,
}
