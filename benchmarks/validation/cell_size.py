"""How the catalogue depends on the cell size, for clustered tracers and for synthetic voids.

Runs alone or under mpiexec. The tables are totals over several boxes, with the default search.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI
from scipy.spatial import cKDTree

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from lognormal_box import lognormal_box

from pversus import SphericalVoids, theory

DENSITY, THRESHOLD = 5e-4, -0.8


def search(tracers, side, cell):
    finder = SphericalVoids(tracers, boxsize=side, nmesh=round(side / cell))
    finder.run_voidfinding(void_delta=THRESHOLD)
    return finder


def clustered(side, cells, seeds):
    boxes = [lognormal_box(side, DENSITY, seed) for seed in seeds]
    yield "cell | voids | below 29 Mpc/h | 35 or more | mean radius | founders that pass a direct count"
    for cell in cells:
        radii, passing = [], []
        for tracers in boxes:
            finder = search(tracers, side, cell)
            if finder.radius is None:
                continue
            centres, reach = finder.position % side, finder.spheres.radius[finder.id - 1]
            inside = cKDTree(tracers, boxsize=side).query_ball_point(centres, reach, return_length=True)
            passing.extend(inside / (len(tracers) / side**3 * 4 * np.pi / 3 * reach**3) - 1 < THRESHOLD)
            radii.extend(finder.radius)
        if radii:
            radius = np.array(radii)
            counts = f"{len(radius)} | {(radius < 29).sum()} | {(radius >= 35).sum()}"
            yield f"{cell:g} | {counts} | {radius.mean():.1f} | {np.mean(passing):.0%}"


def synthetic(side, cells, seeds):
    power = theory.camb_power(0.5)
    mocks = [theory.SyntheticVoids(*power, boxsize=side, density=DENSITY, seed=seed) for seed in seeds]
    yield f"{sum(len(mock.radius) for mock in mocks)} voids put in"
    yield "cell | found | recovered within R/2 | median offset, Mpc/h | mean radius found less true, Mpc/h"
    for cell in cells:
        found, rows = 0, []
        for mock in mocks:
            finder = search(mock.tracers(), side, cell)
            if finder.radius is None:
                continue
            offset, nearest = cKDTree(finder.position % side, boxsize=side).query(mock.position)
            rows.extend(np.c_[offset, finder.radius[nearest] - mock.radius][offset < mock.radius / 2])
            found += len(finder.radius)
        if rows:
            offset, excess = np.transpose(rows)
            excess_text = f"{excess.mean():+.1f} ± {excess.std(ddof=1) / len(rows) ** 0.5:.1f}"
            yield f"{cell:g} | {found} | {len(rows)} | {np.median(offset):.1f} | {excess_text}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--boxsize", type=float, default=480.0)
    parser.add_argument("--cells", nargs="+", type=float, default=[8, 6, 4, 3, 2, 1])
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3, 4, 5])
    args = parser.parse_args()
    for table in clustered, synthetic:
        for line in table(args.boxsize, args.cells, args.seeds):
            if MPI.COMM_WORLD.rank == 0:
                print(line, flush=True)
