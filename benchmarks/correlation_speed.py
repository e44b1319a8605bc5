"""Time the cross-correlation against Corrfunc's DDsmu, and profiles on threads against ranks.

Run it without a launcher. Corrfunc must be importable, or it is left out.
"""

import argparse
import json
import tempfile
import time
from importlib.util import find_spec

import numpy as np
from launching import launch

import pversus

EDGES, NMU, BOX = np.r_[3:80:4, 83:150:7].astype(float), 240, 2000.0


def fastest(work, repeats, barrier=lambda: None):
    """The median time after a first call, and the answer."""
    seconds, answer = [], work()
    for _ in range(repeats):
        barrier()
        start = time.perf_counter()
        work()
        barrier()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), answer


def ours(args):
    from mpi4py import MPI

    comm, result = MPI.COMM_WORLD, pversus.load(args.result)
    given = {"tracers": np.array_split(np.load(args.tracers), comm.size)[comm.rank], "threads": args.threads}
    jobs = {
        "correlation": lambda: result.correlation(EDGES, nmu=NMU, **given).pairs.sum(),
        "no jackknife": lambda: result.correlation(EDGES, nmu=NMU, jackknife=0, **given).pairs.sum(),
        "profiles": lambda: result.profiles(radius_bins=4, **given).delta.sum(),
    }
    timings = {name: fastest(job, args.repeats, comm.Barrier) for name, job in jobs.items()}
    if comm.rank == 0:
        print(json.dumps(timings))


def corrfunc(args, centres, dtype):
    from Corrfunc.theory import DDsmu

    first, second = (np.ascontiguousarray(rows.T % BOX, dtype) for rows in (centres, np.load(args.tracers)))
    options = dict(zip(("X2", "Y2", "Z2"), second, strict=True), periodic=True, boxsize=BOX)
    # It folds mu, so half as many bins are as fine.
    return fastest(
        lambda: DDsmu(0, args.cores, EDGES, 1.0, NMU // 2, *first, **options)["npairs"].sum(), args.repeats
    )


def compare(args, folder):
    path = args.result or f"{folder}/voids.h5"
    if not args.result:
        launch(args.cores, "-m", "pversus", "find", "--data", args.tracers, "--boxsize", BOX, "-o", path)
    centres, profiles = pversus.load(path).position, []
    print(f"{len(centres):,} voids")
    for dtype in ("f4", "f8") if find_spec("Corrfunc") else ():
        seconds, pairs = corrfunc(args, centres, dtype)
        print(f"Corrfunc, {args.cores} threads, {dtype}: {seconds:.3f} s, {pairs:,} pairs")
    for ranks, threads in (1, args.cores), (args.cores, 1):
        flags = "--result", path, "--threads", threads, "--repeats", args.repeats
        timings = json.loads(launch(ranks, __file__, args.tracers, *flags))
        times = ", ".join(f"{name} {seconds:.3f} s" for name, (seconds, _) in timings.items())
        print(f"pversus, {ranks} x {threads} threads: {times}; {timings['correlation'][1]:,.0f} pairs")
        profiles.append(timings["profiles"])
    (threaded, one), (ranked, other) = profiles
    print(f"profiles, threads over ranks: {threaded / ranked:.2f}; the same sum: {one == other}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tracers", help="an (N, 3) .npy file of a periodic box of 2000 Mpc/h")
    parser.add_argument("--result", help="its voids, if they have been found already")
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--threads", type=int, help=argparse.SUPPRESS)  # makes this one of the timed runs
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        ours(arguments) if arguments.threads else compare(arguments, scratch)
