"""Seeded problems, and the comparison of their results."""

from dataclasses import dataclass

import numpy as np

OVERLAPS = True, False, 0.25, True
MERGES = 0.9, True, False, 0.6, 0.97


@dataclass
class Case:
    positions: np.ndarray
    weights: np.ndarray | None
    geometry: dict
    search: dict


def random_case(seed):
    """Odd, even and prime sides, unequal cells, and every mode in turn."""
    rng = np.random.default_rng(seed)
    nmesh = rng.integers(9, 36, 3)
    cell = rng.uniform(1, 1.7, 3) if seed % 3 else np.full(3, 2.0)
    boxsize, boxcenter = nmesh * cell, rng.uniform(-30, 30, 3)
    count = int(nmesh.prod() * 1.5)
    clumps = rng.random((count // 150 + 3, 3)) * boxsize
    positions = clumps[rng.integers(len(clumps), size=count)] + rng.normal(size=(count, 3)) * 1.5 * cell
    positions = positions % boxsize + boxcenter - boxsize / 2
    radii = rng.uniform(cell.max(), 0.499 * boxsize.min(), 4)
    radii[0] = min(radii[0], 2.2 * cell.max())
    if seed % 3 == 0:
        radii = np.ceil(radii / 2.5) * 2  # whole cells, so that nodes lie on surfaces and spheres touch
    search = {
        "radii": np.unique(radii[radii < boxsize.min() / 2]),
        "void_delta": 0.4 if seed % 7 == 6 else rng.uniform(-0.7, -0.2),
        "void_overlap": OVERLAPS[seed % len(OVERLAPS)],
        "void_merge": MERGES[seed % len(MERGES)],
    }
    weights = rng.uniform(-0.1, 2, count) * 10.0 ** rng.integers(-9, 13) if seed % 2 else None
    return Case(positions, weights, {"nmesh": nmesh, "boxsize": boxsize, "boxcenter": boxcenter}, search)


def clustered_tracers(boxsize=100.0, count=20_000, seed=0):
    rng = np.random.default_rng(seed)
    clumps = rng.random((count // 100, 3)) * boxsize
    return (
        clumps[rng.integers(len(clumps), size=count)] + rng.normal(size=(count, 3)) * boxsize / 25
    ) % boxsize


def outcome(finder):
    """Everything that a finder or a loaded result holds on this rank."""
    names = "id", "position", "radius", "counts", "size_function", "cell_membership"
    spheres = (
        {} if finder.spheres is None else {f"sphere {k}": v for k, v in finder.spheres._asdict().items()}
    )
    return {**{name: getattr(finder, name) for name in names}, **spheres}


def joined(outcomes):
    """The outcome of all ranks, given in the order of the finder's communicator."""
    for other in outcomes[1:]:
        assert other["id"] is None and other["position"] is None and other["radius"] is None
        assert_same({name: other[name] for name in ("counts", "size_function")}, outcomes[0])
    return {**outcomes[0], "cell_membership": np.concatenate([part["cell_membership"] for part in outcomes])}


def assert_same(found, expected):
    for name, values in found.items():
        np.testing.assert_array_equal(values, expected[name], err_msg=name, strict=True)
