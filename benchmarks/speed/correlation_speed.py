"""Time the cross-correlation against Corrfunc's DDsmu, and profiles on threads against ranks.

Run it without a launcher. Corrfunc must be importable, or it is left out.
"""

import argparse
import json
import tempfile
import time
from collections import defaultdict
from importlib.util import find_spec

import numpy as np
from launching import launch

import pversus

EDGES, NMU, BOX = np.r_[3:80:4, 83:150:7].astype(float), 240, 2000.0


def timed(work, barrier=lambda: None):
    """The seconds of a second call, and the answer."""
    work()
    barrier()
    start = time.perf_counter()
    answer = work()
    barrier()
    return time.perf_counter() - start, answer


def ours(args):
    from mpi4py import MPI

    comm, result = MPI.COMM_WORLD, pversus.load(args.result)
    given = {"tracers": np.array_split(np.load(args.tracers), comm.size)[comm.rank], "threads": args.threads}
    jobs = {
        "correlation": lambda: result.correlation(EDGES, nmu=NMU, **given).pairs.sum(),
        "no jackknife": lambda: result.correlation(EDGES, nmu=NMU, jackknife=0, **given).pairs.sum(),
        "profiles": lambda: result.profiles(radius_bins=4, **given).delta.sum(),
    }
    timings = {name: timed(job, comm.Barrier) for name, job in jobs.items()}
    if comm.rank == 0:
        print(json.dumps(timings))


def corrfunc(args, centres, dtype):
    from Corrfunc.theory import DDsmu

    first, second = (np.ascontiguousarray(rows.T % BOX, dtype) for rows in (centres, np.load(args.tracers)))
    options = dict(zip(("X2", "Y2", "Z2"), second, strict=True), periodic=True, boxsize=BOX)
    # It folds mu, so half as many bins are as fine.
    return timed(lambda: DDsmu(0, args.cores, EDGES, 1.0, NMU // 2, *first, **options)["npairs"].sum())


def compare(args, folder):
    path = args.result or f"{folder}/voids.h5"
    if not args.result:
        launch(args.cores, "-m", "pversus", "find", "--data", args.tracers, "--boxsize", BOX, "-o", path)
    centres, runs = pversus.load(path).position, defaultdict(list)
    for _ in range(args.rounds):  # in turn, so that a drift in the machine's speed meets all alike
        for dtype in ("f4", "f8") if find_spec("Corrfunc") else ():
            runs[f"Corrfunc, {dtype}"].append(corrfunc(args, centres, dtype))
        for ranks, threads in (1, args.cores), (args.cores, 1):
            timings = json.loads(
                launch(ranks, __file__, args.tracers, "--result", path, "--threads", threads)
            )
            for name, timing in timings.items():
                runs[f"{name}, {ranks} x {threads} threads"].append(timing)
    print(f"{len(centres):,} voids, {args.cores} cores. Median seconds, their range, and the answer's sum:")
    for name, timings in sorted(runs.items()):
        seconds, answers = np.transpose(timings)
        spread = f"({seconds.min():.3f} to {seconds.max():.3f})"
        print(f"{name:<30}{np.median(seconds):7.3f} {spread}  {answers[0].item()!r}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tracers", help="an (N, 3) .npy file of a periodic box of 2000 Mpc/h")
    parser.add_argument("--result", help="its voids, if they have been found already")
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--threads", type=int, help=argparse.SUPPRESS)  # makes this one of the timed runs
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        ours(arguments) if arguments.threads else compare(arguments, scratch)
