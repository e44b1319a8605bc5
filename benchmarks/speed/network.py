"""Two hosts on a slow link: how much of the computing hides behind the wire.

    python benchmarks/speed/network.py tracers.npy [--other ../other/.venv/bin/pversus]

The tracers fill [0, 2000)³ Mpc/h. The hosts are network namespaces with a core each. The link is set so that
the transpose's bytes alone need twice the time that 2 ranks take on one host.
"""

import argparse
from functools import partial

import numpy as np
from in_turn import in_turn, other_bench, ratio, seconds_of
from launching import bench, private_hosts

KEY = "mesh_to_catalogue_seconds"


def main(args: argparse.Namespace) -> None:
    data = "--data", args.tracers, "--threads", 1
    alone = [bench(2, *data) for _ in range(args.repeats)]
    wire = 2 * np.median([report[KEY] for report in alone])
    rate = 8 * alone[0]["phases"]["transpose"]["bytes"] / wire
    print(f"one host {wire / 2:.2f} s; at {rate / 1e9:.2f} Gbit/s the wire needs {wire:.2f} s", flush=True)
    with private_hosts(2, rate=rate, own_cores=True) as hosts:
        ranks = hosts.mpiexec(1, 1)
        cases = {"default": partial(bench, ranks, *data), "packed": partial(bench, ranks, *data, "--packed")}
        runs = in_turn(cases, args.repeats)
        default, packed = (seconds_of(runs, name, KEY) for name in cases)
        of_wire = ratio(default, np.full_like(default, wire))
        print(f"default {default.mean():.2f} s: {of_wire} of the wire's time")
        print(f"packed {packed.mean():.2f} s: {ratio(packed, default)} of the default's", flush=True)
        if args.other:
            hosts.shape(None)
            cases = {"this": cases["default"], "other": partial(other_bench, args.other, ranks, *data)}
            runs = in_turn(cases, args.repeats)
            this, other = (seconds_of(runs, name) for name in cases)
            print(f"unshaped, from the tracers: {this.mean():.2f} s, {ratio(this, other)} of the other's")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tracers")
    parser.add_argument("--other", help="another installation's pversus command, to time on an unshaped link")
    parser.add_argument("--repeats", type=int, default=3)
    main(parser.parse_args())
