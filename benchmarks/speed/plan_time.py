"""Compare the time that `pversus plan` predicts with that of `pversus find`, on two hosts with a slow link.

    python benchmarks/speed/plan_time.py [--links 2 5 0] [--nmesh 320 500] [--kinds box survey+reconstruct]

The hosts are network namespaces, each with one rank on half the machine's cores. At each link rate, in
Gbit/s or 0 for no limit, `doctor` measures the rates and `plan` is given them, as a user would do. The time
is that of the whole command, launch included. Exits with 1 if a prediction is off by over 25%.
"""

import argparse
import os
import re
import sys
import tempfile
import time

import numpy as np
from launching import launch, private_hosts
from plan_cases import arguments

TOLERANCE = 0.25
CACHED_FILES = 100  # GB/s: no disk is read


def predicted_seconds(flags):
    cores = max(1, len(os.sched_getaffinity(0)) // 2)
    machine = "--nodes", 2, "--node-cores", cores, "--threads", cores, "--disk-rate", CACHED_FILES
    report = launch(None, "-m", "pversus", "plan", *flags, *machine)
    value, unit = re.search(r"(?m)^time +([\d.]+) (s|min)", report).groups()
    return float(value) * {"s": 1, "min": 60}[unit]


def trial(ranks, cases):
    """The predicted and the measured seconds of each case, from one run of `doctor`."""
    rates = re.search("for plan +(.*)", launch(ranks, "-m", "pversus", "doctor"))[1]
    print(f"  {rates}")
    times = []
    for find, plan in cases:
        start = time.perf_counter()
        launch(ranks, "-m", "pversus", "find", *find)
        measured = time.perf_counter() - start
        times.append((predicted_seconds([*plan, *rates.split()]), measured))
    return times


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--links", nargs="+", type=float, default=[2, 5, 0])
    parser.add_argument("--nmesh", nargs="+", type=int, default=[320, 500])
    parser.add_argument("--kinds", nargs="+", default=["box"])
    parser.add_argument("--repeats", type=int, default=3, help="of which medians are compared")
    parser.add_argument("--inputs", help="a folder in which the input files are kept for the next time")
    args = parser.parse_args()

    worst = 0.0
    with tempfile.TemporaryDirectory() as root, private_hosts(2, own_cores=True) as hosts:
        cases = {
            (nmesh, kind): arguments(args.inputs or root, nmesh, kind)
            for nmesh in args.nmesh
            for kind in args.kinds
        }
        for link in args.links:
            hosts.shape(link * 1e9 or None)
            print(f"{link:g} Gbit/s" if link else "no limit")
            trials = [trial(hosts.mpiexec(1, 1), cases.values()) for _ in range(args.repeats)]
            for (nmesh, kind), (predicted, measured) in zip(cases, np.median(trials, axis=0), strict=True):
                worst = max(worst, abs(error := predicted / measured - 1))
                times = f"plan {predicted:5.1f} s, measured {measured:5.1f} s"
                print(f"  {kind:<28}{nmesh:>5}³  {times}  {error:+.0%}", flush=True)
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
