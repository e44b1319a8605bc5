"""Compare the memory that `pversus plan` predicts with the measured peak of `pversus find`.

    python benchmarks/plan_accuracy.py [--nmesh 256 500 768] [--ranks 2] [--threads 1] [--kinds box survey]

The tracers are a clustered mock in files, on cells of 4 Mpc/h. Exits with 1 if a rank is off by over 15%.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

KINDS = {
    "box": {},
    "f8": {"itemsize": 8},
    "weighted": {"weighted": True},
    "reconstructed": {"reconstruct": True},
    "survey": {"survey": True},
    "weighted-survey": {"survey": True, "weighted": True},
    "reconstructed-survey": {"survey": True, "reconstruct": True},
}
CELL, DENSITY, TOLERANCE = 4.0, 5e-4, 0.15


def make_inputs(folder, side, survey):
    """A box, or the ball in it with ten times as many randoms. The last column is a weight."""
    from pversus.mocks.lognormal import lognormal_tracers
    from pversus.parallel.team import Team

    rng = np.random.default_rng(1)
    catalogues = {"data": lognormal_tracers(Team(), np.full(3, side), DENSITY, seed=1)}
    if survey:
        catalogues["randoms"] = rng.random((10 * len(catalogues["data"]), 3), np.float32) * np.float32(side)
    for name, points in catalogues.items():
        if survey:
            points = points[np.linalg.norm(points - np.float32(side / 2), axis=1) < side / 2 - 100]
        np.save(f"{folder}/{name}.npy", points)
        np.save(f"{folder}/{name}-weighted.npy", np.c_[points, 0.5 + rng.random(len(points), np.float32)])


def run_find(arguments):
    """On every rank: the command itself, and then the peaks."""
    from pversus.cli import main

    if status := main(arguments):
        sys.exit(status)
    from mpi4py import MPI

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    if peaks := MPI.COMM_WORLD.gather(peak):
        print(json.dumps(peaks))


def measure(folder, nmesh, ranks, threads, itemsize=4, weighted=False, survey=False, reconstruct=False):
    side, suffix = nmesh * CELL, "-weighted.npy" if weighted else ".npy"
    arguments = ["--data", f"{folder}/data{suffix}", "--boxsize", side, "--boxcenter", side / 2]
    arguments += ["--threads", threads, "--dtype", f"f{itemsize}", "-o", f"{folder}/voids.h5", "--overwrite"]
    if survey:
        arguments += ["--random", f"{folder}/randoms{suffix}"]
    if reconstruct:
        arguments += ["--reconstruct", "rsd", "--recon-args", "{'f': 0.5, 'bias': 2, 'los': 'z'}"]
    command = ["mpiexec", "-n", ranks, sys.executable, __file__, "find", "--quiet", *arguments]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=3600)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)


def main():
    from pversus.cluster.sizing import Workload

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--nmesh", nargs="+", type=int, default=[256, 500, 768])
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--kinds", nargs="+", choices=list(KINDS), default=["box"])
    args = parser.parse_args()
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    print(f"{'run':<22}{'nmesh':>6}{'rank 0: plan':>14}{'peak':>7}{'MiB':>4}{'worst rank':>12}")
    worst = 0.0
    for nmesh in args.nmesh:
        with tempfile.TemporaryDirectory() as root:
            for kind in args.kinds:
                survey = KINDS[kind].get("survey", False)
                if not (folder := Path(root, "survey" if survey else "box")).exists():
                    folder.mkdir()
                    # In a process of its own: one that has started MPI cannot launch another job.
                    make = [sys.executable, __file__, "make", folder, str(nmesh * CELL), "1" * survey]
                    subprocess.run(make, check=True)
                peaks = measure(folder, nmesh, args.ranks, args.threads, **KINDS[kind])
                workload = Workload((nmesh,) * 3, **KINDS[kind])
                planned = [
                    workload.peak_bytes(args.ranks, args.threads, rank, True) for rank in range(args.ranks)
                ]
                error = max((plan / peak - 1 for plan, peak in zip(planned, peaks, strict=True)), key=abs)
                worst = max(worst, abs(error))
                row = (
                    f"{kind:<22}{nmesh:>6}{planned[0] / 2**20:>14.0f}{peaks[0] / 2**20:>7.0f}{error:>+16.1%}"
                )
                print(row, flush=True)
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    if sys.argv[1:2] == ["find"]:
        run_find(sys.argv[1:])
    elif sys.argv[1:2] == ["make"]:
        make_inputs(sys.argv[2], float(sys.argv[3]), bool(sys.argv[4]))
    else:
        sys.exit(main())
