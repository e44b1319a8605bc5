"""This pversus beside another installation, from the tracers to the catalogue, in alternating runs.

    python benchmarks/speed/release.py tracers.npy ../other/.venv/bin/pversus

The tracers fill [0, 2000)³ Mpc/h. Both installations need the same MPI.
"""

import argparse
from functools import partial

from in_turn import in_turn, other_bench, ratio, seconds_of
from launching import bench

LAYOUTS = {"2 ranks": (2, 1), "1 rank of 2 threads": (1, 2), "1 core": (1, 1)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tracers")
    parser.add_argument("other", help="its pversus command")
    parser.add_argument("--pairs", type=int, default=8)
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=list(LAYOUTS))
    args = parser.parse_args()
    for layout in args.layouts:
        ranks, threads = LAYOUTS[layout]
        arguments = ranks, "--data", args.tracers, "--threads", threads
        cases = {"other": partial(other_bench, args.other, *arguments), "this": partial(bench, *arguments)}
        runs = in_turn(cases, args.pairs)
        other, this = (seconds_of(runs, name) for name in cases)
        print(
            f"{layout}: other {other.mean():.2f} s, this {this.mean():.2f} s, speed-up {ratio(other, this)}",
            flush=True,
        )
        for name in cases:
            phases = (f"{phase} {cost['seconds']:.2f}" for phase, cost in runs[-1][name]["phases"].items())
            print(f"  {name}, last run: {runs[-1][name]['voids']:,} voids; {', '.join(phases)}", flush=True)
