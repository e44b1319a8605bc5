"""A mesh of more than 2³¹ or 2³² cells, with its voids checked by counting tracers.

    python benchmarks/speed/large_mesh.py tracers.npy
    python benchmarks/speed/large_mesh.py tracers.npy --nmesh 1680 --packed --ranks 2

The tracers fill [0, 2000)³ Mpc/h. Either needs about 22 GB of memory.
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from launching import launch
from scipy.spatial import cKDTree

import pversus

BOXSIZE = 2000.0
LIMIT = -0.7  # above the threshold, since the mesh moves tracers by up to a cell and one at R = 25 is 0.03


def main(args: argparse.Namespace, folder: Path) -> None:
    tracers, results = args.tracers, []
    for ranks in args.ranks:
        path, start = folder / f"{ranks}.h5", time.perf_counter()
        mesh = "--boxsize", BOXSIZE, "--nmesh", args.nmesh, "--radii", 25, 31, 41, *["--packed"] * args.packed
        launch(ranks, "-m", "pversus", "find", "--data", tracers, *mesh, "-o", path, "--quiet")
        results.append(pversus.load(path))
        print(f"{ranks} ranks: {len(results[-1].id):,} voids in {time.perf_counter() - start:.0f} s in all")
        if len(results) == 1:  # the system keeps only the largest peak of all
            peak = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
            each = peak * ranks / args.nmesh**3
            print(f"largest peak {peak / 1e6:,.0f} MB: times the ranks, {each:.2f} bytes a cell")
    first, *others = ([result.id, result.position, result.radius, *result.spheres] for result in results)
    for other in others:
        if not all(map(np.array_equal, first, other)):
            sys.exit("the catalogues differ")
        print("the catalogues are identical")

    positions, result = np.load(tracers), results[0]
    radius = result.spheres.radius[result.id - 1]
    counted = cKDTree(positions % BOXSIZE, boxsize=BOXSIZE).query_ball_point(
        result.position, radius, return_length=True
    )
    contrast = counted / (len(positions) / BOXSIZE**3 * 4 * np.pi / 3 * radius**3) - 1
    cells = np.ravel_multi_index(
        tuple(np.rint(result.position / result.cellsize).astype(int).T), result.nmesh
    )
    beyond = [(f"cell index above 2^{bits}", contrast[cells >= 2**bits]) for bits in (31, 32)]
    for name, sample in ("all voids", contrast), *beyond:
        if len(sample):
            print(
                f"{name}: {len(sample):,}; counted δ in the founding sphere has mean {sample.mean():.3f}, "
                f"highest {sample.max():.3f}; {np.mean(sample < LIMIT):.2%} are below {LIMIT}"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tracers")
    parser.add_argument("--nmesh", type=int, default=1296)
    parser.add_argument("--ranks", type=int, nargs="+", default=[2, 5])
    parser.add_argument("--packed", action="store_true")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(args, Path(scratch))
