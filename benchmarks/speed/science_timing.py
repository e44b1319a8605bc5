"""Time profiles, resizing and point look-ups against the search. Run alone or under mpiexec."""

import argparse
import time

import numpy as np
from mpi4py import MPI

from pversus import SphericalVoids

COMM = MPI.COMM_WORLD


def report(name, seconds):
    if COMM.rank == 0:
        print(
            f"{name:<28}{np.median(seconds):6.2f} s  ({min(seconds):.2f} to {max(seconds):.2f})", flush=True
        )


def timed(work):
    COMM.Barrier()
    start = time.perf_counter()
    work()
    COMM.Barrier()
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tracers", help="an (N, 3) .npy file of a periodic box")
    parser.add_argument("--boxsize", type=float, default=2000.0)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    repeats = range(args.repeats)
    finder = SphericalVoids(args.tracers, boxsize=args.boxsize)
    points = np.array(np.array_split(np.load(args.tracers, mmap_mode="r"), COMM.size)[COMM.rank])

    report("search", [timed(finder.run_voidfinding) for _ in repeats])
    report("profiles", [timed(lambda: finder.profiles(radius_bins=4)) for _ in repeats])
    report("void_of, every tracer", [timed(lambda: finder.void_of(points)) for _ in repeats])
    resizing = []
    for _ in repeats:
        finder.run_voidfinding(config_space_resizing=True)
        resizing.append(finder.settings["timings"]["resizing"])
    report("resizing", resizing)


if __name__ == "__main__":
    main()
