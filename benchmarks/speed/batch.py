"""Mocks per core-hour, multipoles included: a batch beside VERSUS with Corrfunc, and whether it stays level.

    python benchmarks/speed/batch.py --nmesh 100 --mocks 1000 --peer-mocks 20 [--peer-python PYTHON]

The settings are those of DESI's emulator. Each side has a process with one thread on each of 2 cores, and is
timed after its imports, from the files to the multipoles. VERSUS is given a mesh that numpy has counted.
"""

import argparse
import contextlib
import io
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from launching import launch

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from lognormal_box import lognormal_box

CORES, CELL, DENSITY = 2, 5.0, 5e-4
RADII, S_EDGES, NMU = np.arange(20.0, 49, 2), np.r_[3:80:4, 83:150:7].astype(float), 240


class Samples(logging.Handler):
    """The time and the resident memory whenever this rank reports a mock."""

    def __init__(self):
        super().__init__()
        self.rows = []

    def emit(self, record):
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        self.rows.append((time.perf_counter(), pages * os.sysconf("SC_PAGE_SIZE") / 1e6))


def ours(args):
    from mpi4py import MPI

    from pversus import run_batch

    logging.getLogger("pversus").setLevel(logging.INFO)
    logging.getLogger("pversus").addHandler(logging.NullHandler())
    logging.getLogger("pversus.batch").addHandler(samples := Samples())
    MPI.COMM_WORLD.Barrier()
    start = time.perf_counter()
    settings = {
        "boxsize": args.nmesh * CELL,
        "cellsize": CELL,
        "radii": RADII,
        "s_edges": S_EDGES,
        "nmu": NMU,
    }
    found = run_batch(
        None, args.folder / "mocks.h5", table=args.folder / "table.txt", threads=1, overwrite=True, **settings
    )
    if MPI.COMM_WORLD.rank == 0:
        assert found["ok"].all(), found["error"]
        first = {"voids": int(found["counts"][0].sum()), "monopole": found["monopole"][0].tolist()}
        print(json.dumps({"seconds": time.perf_counter() - start, "samples": samples.rows, **first}))


def theirs(args):
    from Corrfunc.theory import DDsmu
    from VERSUS import SphericalVoids

    side, shape = args.nmesh * CELL, (args.nmesh,) * 3
    box = {
        "boxsize": [side] * 3,
        "boxcenter": [side / 2] * 3,
        "volume": side**3,
        "r_sep": 1.0,
        "box_like": True,
    }
    mu = np.linspace(0, 1, NMU // 2 + 1)  # Corrfunc folds it
    weights = [(2 * ell + 1) * np.diff(np.polynomial.Legendre.basis(ell).integ()(mu)) for ell in (0, 2, 4)]

    def measure(path):
        tracers = np.load(path)
        nodes = np.floor(tracers.astype(float) / CELL + 0.5).astype(int)
        mass = np.bincount(np.ravel_multi_index(tuple(nodes.T), shape, mode="wrap"), minlength=args.nmesh**3)
        delta = (mass.astype("f4") / np.float32(mass.mean()) - 1).reshape(shape)
        del mass, nodes
        finder = SphericalVoids(delta_mesh=delta, mesh_args=box, use_wisdom=args.peer_wisdom)
        finder.run_voidfinding(RADII, threads=1)
        centres = np.asarray(finder.position, "f4") % side
        others = dict(zip(("X2", "Y2", "Z2"), tracers.T.copy(), strict=True))
        pairs = DDsmu(0, 1, S_EDGES, 1.0, NMU // 2, *centres.T.copy(), **others, boxsize=side)["npairs"]
        expected = len(centres) * len(tracers) / side**3 * 4 * np.pi / 3 * np.diff(S_EDGES**3) / (NMU // 2)
        xi = pairs.reshape(len(expected), -1) / expected[:, None] - 1
        return {"voids": len(centres), "monopole": (weights @ xi.T)[0].tolist()}

    paths = [line.split()[0] for line in (args.folder / "table.txt").read_text().splitlines()[1:]]
    os.chdir(tempfile.mkdtemp(dir=args.folder))  # where VERSUS keeps its wisdom
    with contextlib.redirect_stdout(io.StringIO()):
        if args.peer_wisdom:
            measure(paths[0])  # a long run pays for the plans only once
        start = time.perf_counter()
        found = [measure(paths[number % len(paths)]) for number in range(-(-args.peer_mocks // CORES))]
    print(json.dumps({"each": (time.perf_counter() - start) / len(found), **found[0]}))


def main(args, folder):
    files = args.data or [folder / f"{seed}.npy" for seed in range(min(args.mocks, 10))]
    for seed, path in enumerate([] if args.data else files):
        np.save(path, lognormal_box(args.nmesh * CELL, DENSITY, seed))
    rows = [f"{files[number % len(files)].resolve()} mock{number}\n" for number in range(args.mocks)]
    (folder / "table.txt").write_text("file name\n" + "".join(rows))

    def worker(ranks, name, python=sys.executable):
        arguments = *sys.argv[1:], "--folder", folder, "--worker", name
        return json.loads(launch(ranks, __file__, *arguments, python=python, OMP_NUM_THREADS="1"))

    probe = subprocess.run([args.peer_python, "-c", "import VERSUS, Corrfunc"], capture_output=True)
    if args.peer_mocks and probe.returncode:
        print("VERSUS or Corrfunc cannot be imported: left out")
    for _ in range(args.repeats):  # in turn, so that both see the same load on the machine
        mine = worker(CORES, "ours")
        cost = CORES * mine["seconds"] / args.mocks
        print(f"pversus: {cost:.3f} core-seconds a mock, {3600 / cost:,.0f} mocks a core-hour", flush=True)
        if len(samples := np.array(mine["samples"])) >= 100:
            fifths = np.array_split(samples, 5)
            print(
                "  by fifths, on rank 0: seconds a mock", *(f"{np.diff(f[:, 0]).mean():.3f}" for f in fifths)
            )
            print("  resident MB", *(f"{fifth[:, 1].max():.1f}" for fifth in fifths))
        if args.peer_mocks and not probe.returncode:
            with ThreadPoolExecutor(CORES) as pool:
                peers = list(pool.map(lambda _: worker(None, "theirs", args.peer_python), range(CORES)))
            compare(mine, cost, peers[0], np.mean([peer["each"] for peer in peers]))


def compare(mine, cost, peer, peer_cost):
    difference = np.abs(np.subtract(mine["monopole"], peer["monopole"])).max()
    print(f"VERSUS and Corrfunc: {peer_cost:.3f} and {3600 / peer_cost:,.0f}; ratio {peer_cost / cost:.1f}")
    print(
        f"  first mock: {mine['voids']} and {peer['voids']} voids; the monopoles differ by {difference:.1e}"
    )
    if not difference < 0.01:
        sys.exit("the results differ")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--nmesh", type=int, default=100, help=f"cells of {CELL:g} Mpc/h a side")
    parser.add_argument("--mocks", type=int, default=1000, help="the files are used in turn")
    parser.add_argument(
        "--data", nargs="+", type=Path, help="(N, 3) float32 .npy files (default: ten are made)"
    )
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--peer-mocks", type=int, default=20)
    parser.add_argument("--peer-python", default=sys.executable, help="one with VERSUS and Corrfunc")
    parser.add_argument("--peer-wisdom", action="store_true", help="let VERSUS measure its FFT plans first")
    parser.add_argument("--worker", help=argparse.SUPPRESS)
    parser.add_argument("--folder", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.worker:
        {"ours": ours, "theirs": theirs}[args.worker](args)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(args, Path(scratch))
