"""Building the mesh: threads against ranks, and the peak of memory. Run it without a launcher.

    python benchmarks/speed/building.py write inputs        # 2.9 GB
    python benchmarks/speed/building.py threads inputs
    python benchmarks/speed/building.py memory inputs [--packed]

The snapshots are Gadget HDF5 in random order, of 100 million equal particles and 80 million unequal ones. The
survey is a weighted wedge at 0.4 < z < 0.6, of 470,000 galaxies and 20 times as many randoms.
"""

import argparse
import json
import sys
import time
from pathlib import Path

import numpy as np
from launching import launch

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from lognormal_box import lognormal_box

SNAPSHOT_SIDE = 2e6  # kpc/h
ROWS_AT_ONCE = 2**18
SURVEY = {"data_positions": "galaxies.npy", "random_positions": "randoms.npy"}
SNAPSHOT = {"data_positions": "equal/snap.0.hdf5"}
TIMED = {
    "snapshot": {**SNAPSHOT, "nmesh": 500},
    "survey": {**SURVEY, "reconstruct": "disp+rsd", "recon_args": {"f": 0.8, "bias": 2}},
}
MEASURED = {
    "weighted-box": {"data_positions": "box.npy", "boxsize": 2000, "nmesh": 800},
    "snapshot": {**SNAPSHOT, "nmesh": 560},
    "weighted-snapshot": {"data_positions": "unequal/snap.0.hdf5", "nmesh": 560},
    "weighted-survey": {**SURVEY, "cellsize": 2},
    "coarse-weighted-survey": {**SURVEY, "cellsize": 4},
}


def write_piece(folder, index, counts, masses):
    import h5py

    generator, rows = np.random.default_rng(index), counts[index]
    with h5py.File(folder / f"snap.{index}.hdf5", "w") as file:
        file.create_group("Header").attrs.update(
            BoxSize=SNAPSHOT_SIDE,
            UnitLength_in_cm=3.085678e21,
            NumFilesPerSnapshot=len(counts),
            NumPart_ThisFile=[0, rows, 0, 0, 0, 0],
            NumPart_Total=[0, sum(counts), 0, 0, 0, 0],
            MassTable=[0.0, 0.0 if masses else 1.0, 0, 0, 0, 0],
        )
        datasets = {"Coordinates": ((3,), SNAPSHOT_SIDE), **({"Masses": ((), 1.0)} if masses else {})}
        for name, (shape, scale) in datasets.items():
            dataset = file.create_dataset(f"PartType1/{name}", (rows, *shape), "f4")
            for start in range(0, rows, ROWS_AT_ONCE):
                count = min(ROWS_AT_ONCE, rows - start)
                dataset[start : start + count] = scale * generator.random((count, *shape), np.float32)


def write(args):
    """Write the inputs."""
    rng = np.random.default_rng(1)
    for name, particles in ("equal", 100_000_000), ("unequal", 80_000_000):
        (args.folder / name).mkdir(parents=True, exist_ok=True)
        for index in range(16):
            write_piece(args.folder / name, index, [particles // 16] * 16, name == "unequal")
    box = lognormal_box(2000, 5e-4, 1)
    np.save(args.folder / "box.npy", np.column_stack([box, rng.uniform(0.5, 1.5, len(box))]).astype("f4"))
    for name, count in ("galaxies", 470_000), ("randoms", 9_400_000):
        rows = np.empty(count, [(column, "f4") for column in ("RA", "DEC", "Z", "WEIGHT")])
        rows["RA"], rows["DEC"] = (
            rng.uniform(140, 220, count),
            np.degrees(np.arcsin(rng.uniform(-0.42, 0.42, count))),
        )
        rows["Z"], rows["WEIGHT"] = np.cbrt(rng.uniform(0.4**3, 0.6**3, count)), rng.uniform(0.5, 1.5, count)
        np.save(args.folder / f"{name}.npy", rows)


def measure(folder, ranks, **options):
    return json.loads(launch(ranks, __file__, "rank", folder, json.dumps(options)).splitlines()[-1])


def threads(args):
    """Alternate between one rank of several threads and as many ranks, and compare the medians."""
    layouts = (args.cores, 1), (1, args.cores)
    for name in args.cases:
        pairs = [
            [measure(args.folder, r, **TIMED[name], threads=t) for r, t in layouts]
            for _ in range(args.repeats)
        ]
        same = len({run["checksum"] for pair in pairs for run in pair}) == 1
        print(f"{name}, {pairs[0][0]['nmesh']} cells; {'the same' if same else 'DIFFERENT'} bits")
        for phase in pairs[0][1]["seconds"]:
            by_ranks, by_threads = np.median(
                [[run["seconds"][phase] for run in pair] for pair in pairs], axis=0
            )
            if by_ranks > 0.01:
                times = f"ranks {by_ranks:6.2f} s, threads {by_threads:6.2f} s"
                print(f"  {phase:20} {times}: {by_threads / by_ranks:.2f}")


def memory(args):
    """The ranks' peaks added up, with a short search."""
    more = {"packed": True} if args.packed else {}
    for name in args.cases:
        run = measure(args.folder, args.ranks, **MEASURED[name], **more, threads=args.threads, radii=[61, 25])
        cells, peak = np.prod(run["nmesh"]), run["peak"]
        print(
            f"{name}, {run['nmesh']} cells: {peak / 1e6:,.0f} MB, or {peak / cells:.2f} bytes a cell; "
            f"{(peak - 200e6 * args.ranks) / cells:.2f} beside 200 MB a rank",
            flush=True,
        )


def rank(args):
    """One run, under a launcher."""
    from mpi4py import MPI

    from pversus import SphericalVoids

    comm, options = MPI.COMM_WORLD, json.loads(args.options)
    radii = options.pop("radii", None)
    options |= {name: args.folder / path for name, path in options.items() if name.endswith("_positions")}
    comm.Barrier()
    start = time.perf_counter()
    finder = SphericalVoids(**options)
    built = time.perf_counter()
    finder.run_voidfinding(radii)
    seconds = {"whole run": time.perf_counter() - start, "building the mesh": built - start}
    peak = 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    run = {
        "seconds": seconds | finder.settings["timings"],
        "nmesh": finder.nmesh.tolist(),
        "peak": comm.allreduce(peak),
        "checksum": finder._field.transform.checksum(finder._field.spectrum),
    }
    if comm.rank == 0:
        print(json.dumps(run))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(required=True)

    def command(run, cases=()):
        added = commands.add_parser(run.__name__, help=run.__doc__)
        added.set_defaults(run=run)
        added.add_argument("folder", type=Path)
        if cases:
            added.add_argument("--cases", nargs="+", choices=list(cases), default=list(cases))
        return added

    command(write)
    one = command(threads, TIMED)
    one.add_argument("--cores", type=int, default=2)
    one.add_argument("--repeats", type=int, default=3)
    one = command(memory, MEASURED)
    one.add_argument("--ranks", type=int, default=2)
    one.add_argument("--threads", type=int, default=1)
    one.add_argument("--packed", action="store_true")
    command(rank).add_argument("options")
    arguments = parser.parse_args()
    arguments.run(arguments)
