"""Remake the surveys' figures in docs/validation.md and docs/performance.md.

Run it without a launcher: `cost` starts its own ranks.
"""

import argparse
import json
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
import launch
import surveys
from surveys import DENSITY, IRREGULAR, Ball, Wedge, alone

from pversus import SphericalVoids

CMASS_LIKE = Wedge(1080, 1540, fall=3, holes=IRREGULAR)  # 0.4 < z < 0.6
CMASS_BOX = 1680


def mask(args):
    """The volume, and the voids far from the edge, of a sphere and a wedge cut from a box."""
    side = 1000
    whole = surveys.lognormal_box(side, args.seed)
    for name in args.shape:
        footprint = {"sphere": Ball(480), "wedge": Wedge(450, 940)}[name]
        tracers, centre = surveys.placed(whole, side, footprint)
        data, volume = tracers[footprint.depth(tracers) > 0], footprint.volume()
        for cell in args.cellsize:
            expected = surveys.deep_voids(surveys.box_voids(tracers, side, centre, cellsize=cell), footprint)
            for ratio in args.ratio:
                finder = alone(data, None, footprint.unclustered(ratio * DENSITY, 100), cellsize=cell)
                finder.run_voidfinding()
                found = surveys.deep_voids(finder, footprint)
                print(
                    f"{name}, {ratio:g}x randoms, cell {cell:g}: volume {finder.volume / volume - 1:+.2%}; "
                    f"{found} deep voids, {expected} in the box ({found / expected - 1:+.1%})",
                    flush=True,
                )
                del finder


def fall(args):
    """The volume of a wedge whose density falls with distance."""
    for factor in 3, 10, 30, 100:
        footprint = Wedge(300, 700, fall=factor)
        data, volume = footprint.unclustered(DENSITY, 1), footprint.volume()
        for ratio in 50, 10:
            finder = alone(data, None, footprint.unclustered(ratio * DENSITY, 2), max_radius=25)
            print(f"{factor}-fold, {ratio}x randoms: volume {finder.volume / volume - 1:+.1%}", flush=True)


def footprint(args):
    """The size function of an irregular survey with a falling n(z), against the thinned box's."""
    from scipy import stats

    randoms = CMASS_LIKE.unclustered(50 * DENSITY, 100)
    for seed in args.seeds:
        rng = np.random.default_rng(seed)
        tracers, centre = surveys.placed(surveys.lognormal_box(CMASS_BOX, seed), CMASS_BOX, CMASS_LIKE)
        thinned = tracers[rng.random(len(tracers)) < surveys.median_completeness(CMASS_LIKE)]
        box = surveys.box_voids(thinned, CMASS_BOX, centre)
        finder = alone(CMASS_LIKE.select(tracers, rng), None, randoms)
        finder.run_voidfinding()
        found, expected, variance = surveys.size_function_test(finder, box)
        pulls = (found - expected) / np.sqrt(variance)
        chi2, deep = (pulls**2).sum(), (surveys.deep_voids(one, CMASS_LIKE) for one in (finder, box))
        print(
            f"seed {seed}: {found.sum()} voids, {expected.sum():.0f} expected; chi2 = {chi2:.1f} for "
            f"{len(pulls)} bins (p = {stats.chi2.sf(chi2, len(pulls)):.3f}), worst {np.abs(pulls).max():.1f} "
            "sigma; {} deep voids, {} in the box".format(*deep),
            flush=True,
        )


def edge(args):
    """Shot-noise voids of an unclustered catalogue, by their distance from the edge."""
    depths, each = CMASS_LIKE.sample_depths()
    edges = [0, 10, 20, 30, 45, 60, np.inf]
    volumes = np.histogram(depths, edges)[0] * each
    print("depth:", "  ".join(f"{low:g}-{high:g}" for low, high in zip(edges, edges[1:], strict=False)))
    for factor in 1, 3:
        shape = Wedge(CMASS_LIKE.near, CMASS_LIKE.far, factor, IRREGULAR)
        data = shape.unclustered(DENSITY, 1)
        for ratio in 50, 10:
            finder = alone(data, None, shape.unclustered(ratio * DENSITY, 2), max_radius=25)
            finder.run_voidfinding([17, 19, 21, 23, 25])
            counts = np.histogram(np.maximum(shape.depth(finder.position), 0), edges)[0]
            relative = counts / volumes / (counts[-1] / volumes[-1])
            row = "  ".join(f"{value:.2f}" for value in relative)
            print(
                f"fall {factor}, {ratio}x: {row} of the interior's density; {counts.sum()} voids", flush=True
            )


def cost(args):
    """Peak memory with weights on both catalogues, and the time of the search against a box's."""
    side, rng = 2000, np.random.default_rng(1)
    box, shape = surveys.lognormal_box(side, 1).astype("f4") - side / 2, Ball(900)

    def weighted(points):
        return np.column_stack([points, rng.uniform(0.5, 1.5, len(points))]).astype("f4")

    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/box.npy", box)
        np.save(f"{folder}/data.npy", weighted(box[shape.depth(box) > 0]))
        randoms = [f"{folder}/randoms{seed}.npy" for seed in range(max(args.ratio, default=0) // 10)]
        for seed, path in enumerate(randoms):
            np.save(path, weighted(shape.unclustered(10 * DENSITY, seed)))
        runs = {"box": {"data_positions": f"{folder}/box.npy", "boxsize": side}} if args.box else {}
        for ratio in args.ratio:
            runs[f"{ratio}x"] = {
                "data_positions": f"{folder}/data.npy",
                "random_positions": randoms[: ratio // 10],
            }
        for name, options in runs.items():
            options["cellsize"] = args.cellsize
            if args.reconstruct:
                options["reconstruct"] = args.reconstruct
                options["recon_args"] = {"f": 0.8, "bias": 2, "los": "z" if name == "box" else None}
            done = launch.python(args.ranks, __file__, "rank", json.dumps(options), timeout=900)
            print(f"{name}: {done.stdout.strip() or done.stderr}", flush=True)


def rank(args):
    """One run of `cost`."""
    from mpi4py import MPI

    def peak():
        # Unlike getrusage, this does not remember the process that started the launcher.
        status = Path("/proc/self/status")
        if not status.exists():
            return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])

    comm, start = MPI.COMM_WORLD, time.perf_counter()
    finder = SphericalVoids(**json.loads(args.options), threads=1)
    built = time.perf_counter()
    finder.run_voidfinding()
    searched, cells, total = time.perf_counter(), finder.nmesh.prod(), comm.allreduce(peak())
    if comm.rank == 0:
        print(
            f"mesh {finder.nmesh}; {total / 1e6:.0f} MB on {comm.size} ranks "
            f"(the limit is {(17 * cells + 200e6 * comm.size) / 1e6:.0f} MB); mesh {built - start:.1f} s, "
            f"search {searched - built:.2f} s; {len(finder.id)} voids"
        )
        print({name: round(seconds, 1) for name, seconds in finder.settings["timings"].items()})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)

    def command(run):
        added = commands.add_parser(run.__name__, help=run.__doc__)
        added.set_defaults(run=run)
        return added

    one = command(mask)
    one.add_argument("--shape", nargs="+", choices=["sphere", "wedge"], default=["sphere", "wedge"])
    one.add_argument("--cellsize", nargs="+", type=float, default=[4, 2])
    one.add_argument("--ratio", nargs="+", type=float, default=[50, 10])
    one.add_argument("--seed", type=int, default=1)
    command(fall)
    command(footprint).add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    command(edge)
    one = command(cost)
    one.add_argument("--ranks", type=int, default=2)
    one.add_argument("--cellsize", type=float, default=4)
    one.add_argument("--ratio", nargs="*", type=int, choices=range(10, 101, 10), default=[10, 50])
    one.add_argument("--no-box", dest="box", action="store_false")
    one.add_argument("--reconstruct", choices=["rsd", "disp", "disp+rsd"])
    command(rank).add_argument("options")
    arguments = parser.parse_args()
    arguments.run(arguments)
