"""What packing changes: the error in the smoothed δ, and the share of the voids that stay the same.

    python benchmarks/validation/packing.py tracers.npy

The tracers fill [0, 2000)³ Mpc/h. The second field is like a dark-matter snapshot's: a lognormal one, with
half of its mass in haloes of one cell each, the heaviest of which hold 10⁵ times the mean.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from lognormal_box import lognormal_box

from pversus import SphericalVoids

SAMPLED_PLANES = 25  # every so many


def dark_matter(side: float = 256.0, heaviest: float = 1e5) -> dict:
    rng = np.random.default_rng(1)
    particles = lognormal_box(side, 0.25, seed=1)
    cells = side**3
    # dn/dM falls as 1/M², from 10 to `heaviest` times a cell's mean. These are its quantiles.
    count = round(0.05 * cells / np.log(heaviest / 10))
    masses = 1 / np.linspace(1 / heaviest, 1 / 10, count)
    weights = np.append(np.full(len(particles), (cells - masses.sum()) / len(particles)), masses)
    positions = np.concatenate([particles, particles[rng.choice(len(particles), count)]])
    return {"data_positions": positions, "data_weights": weights, "boxsize": side, "cellsize": 1}


def compare(name: str, radii: range, **field: object) -> None:
    voids, smoothed = [], []
    for packed in False, True:
        finder = SphericalVoids(**field, packed=packed)
        finder.run_voidfinding(radii)
        voids.append(dict(zip(map(tuple, finder.position.tolist()), finder.radius.tolist(), strict=True)))
        planes = finder._field.transform.inverse(finder._field.spectrum, min(radii))
        smoothed.append(np.array([plane for x, plane in enumerate(planes) if x % SAMPLED_PLANES == 0]))
        if not packed:
            densest = max(plane.max() for plane in finder._field.planes())
        del finder, planes
    error = smoothed[1] - smoothed[0]
    centres = sum(centre in voids[1] for centre in voids[0])
    near = sum(abs(voids[1].get(centre, 0) / radius - 1) < 0.01 for centre, radius in voids[0].items())
    same = sum(voids[1].get(centre) == radius for centre, radius in voids[0].items())
    print(
        f"{name} (densest cell: δ = {densest:.3g}): at R = {min(radii)} δ moves by "
        f"{error.std():.1e} rms and at most {np.abs(error).max():.1e}; "
        f"of {len(voids[0]):,} voids, {centres:,} keep their centre, "
        f"{near:,} their radius to 1%, and "
        f"{same:,} ({same / len(voids[0]):.2%}) their radius exactly",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tracers")
    compare("standard workload", range(25, 62, 2), data_positions=parser.parse_args().tracers, boxsize=2000)
    compare("dark matter", range(4, 21), **dark_matter())
