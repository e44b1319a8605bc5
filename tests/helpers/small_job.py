"""A run that takes a fraction of a second, for the tests of launchers, faults and restarts."""

import json
import time

import h5py
import numpy as np
import pytest
from launch import HELPERS

BOXSIZE, NMESH, RADII = 240.0, 48, [34.0, 28.0, 22.0, 16.0]
SEARCH = ["--radii", *RADII]
BOX = ["--boxsize", BOXSIZE, "--nmesh", NMESH, *SEARCH]
FAULTY = HELPERS / "programs" / "faulty.py"
NEXT_RADIUS = "pversus.voids.selection:Search.next_radius"


def tracers(seed=1):
    """Uniform, less some overlapping balls."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, BOXSIZE, (60_000, 3))
    for centre, radius in zip(rng.uniform(0, BOXSIZE, (60, 3)), np.linspace(15, 36, 60), strict=True):
        offsets = (points - centre + BOXSIZE / 2) % BOXSIZE - BOXSIZE / 2
        points = points[(offsets**2).sum(axis=1) > radius**2]
    return points


def save_tracers(path, seed=1):
    np.save(path, tracers(seed))
    return path


def save_survey(folder):
    """The galaxies and randoms of a ball cut from the box."""
    paths = folder / "galaxies.npy", folder / "randoms.npy"
    randoms = np.random.default_rng(2).uniform(0, BOXSIZE, (300_000, 3))
    for path, points in zip(paths, (tracers(), randoms), strict=True):
        np.save(path, points[np.linalg.norm(points - BOXSIZE / 2, axis=1) < BOXSIZE / 2] + 500)
    return paths


def contents(path):
    """The bytes of every dataset of a result that has voids."""
    found = {}
    with h5py.File(path) as file:
        assert len(file["voids/id"]) > 2
        file.visititems(
            lambda name, item: found.update({name: item[()].tobytes()}) if hasattr(item, "shape") else None
        )
    return found


def fault(where, action, rank=1, call=1, **more):
    """The environment that tells programs/faulty.py what to do."""
    return {"FAULT": json.dumps({"where": where, "action": action, "rank": rank, "call": call, **more})}


def pause(marker):
    """Rank 0 makes `marker` during the second radius, and waits there for a signal. Only once."""
    return fault(NEXT_RADIUS, "pause", rank=0, call=2, marker=str(marker))


def wait_until(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"waited {seconds} s for {what() if callable(what) else what}")
        time.sleep(0.05)
    return value
