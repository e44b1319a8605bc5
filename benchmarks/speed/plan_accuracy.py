"""Compare the memory that `pversus plan` predicts with the measured peak of `pversus find`.

    python benchmarks/speed/plan_accuracy.py [--nmesh 256 500 768] [--ranks 2]
        [--kinds box survey+weighted+packed]

The tracers are a clustered mock in files, on cells of 4 Mpc/h. Exits with 1 if a rank is off by over 15%.
"""

import argparse
import json
import re
import sys
import tempfile

from launching import launch
from plan_cases import arguments

TOLERANCE = 0.15


def run_find(command):
    """On every rank: the command itself, and then the peaks."""
    from pversus.cli import main
    from pversus.cli.bench import peak_bytes

    if status := main(command):
        sys.exit(status)
    from mpi4py import MPI

    if peaks := MPI.COMM_WORLD.gather(peak_bytes()):
        print(json.dumps(peaks))


def planned_peaks(flags, ranks, threads):
    """Of rank 0 and of rank 1, in bytes."""
    machine = "--nodes", 1, "--node-cores", ranks * threads, "--threads", threads, "--node-memory", "1T"
    line = re.search("memory a rank.*", launch(None, "-m", "pversus", "plan", *flags, *machine))[0]
    return [float(size) * 2 ** {"M": 20, "G": 30}[unit] for size, unit in re.findall(r"(\S+) (.)iB", line)]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--nmesh", nargs="+", type=int, default=[256, 500, 768])
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--kinds", nargs="+", default=["box"])
    parser.add_argument("--inputs", help="a folder in which the input files are kept for the next time")
    args = parser.parse_args()

    print(f"{'run':<30}{'nmesh':>6}{'rank 0: plan':>14}{'peak':>7}{'MiB':>4}{'worst rank':>12}")
    worst = 0.0
    for nmesh in args.nmesh:
        with tempfile.TemporaryDirectory() as root:
            for kind in args.kinds:
                find, plan = arguments(args.inputs or root, nmesh, kind)
                peaks = json.loads(launch(args.ranks, __file__, "find", *find, "--threads", args.threads))
                planned = planned_peaks(plan, args.ranks, args.threads)
                error = max((size / peak - 1 for size, peak in zip(planned, peaks, strict=False)), key=abs)
                worst = max(worst, abs(error))
                sizes = f"{planned[0] / 2**20:>14.0f}{peaks[0] / 2**20:>7.0f}"
                print(f"{kind:<30}{nmesh:>6}{sizes}{error:>+16.1%}", flush=True)
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(run_find(sys.argv[1:]) if sys.argv[1:2] == ["find"] else main())
