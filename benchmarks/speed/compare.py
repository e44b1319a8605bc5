"""pversus beside the yardstick B, VERSUS and Pylians: time, memory, and whether the voids agree.

    python benchmarks/speed/compare.py tracers.npy [--peer-python PYTHON]

All go from the same mesh of δ to the catalogue on 2 cores, each in a process of its own. B is the time of 19
`scipy.fft.irfftn` calls with 2 workers. pversus is one rank of 2 threads, unless stated. A peer that cannot
be imported is left out.
"""

import argparse
import contextlib
import io
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from launching import launch

RADII = np.arange(25, 62, 2, dtype=np.float32)
CORES = 2
MODULES = {"VERSUS": "VERSUS", "Pylians": "void_library"}


def kernel_bytes(file: str, entry: str) -> int:
    return 1024 * int(Path("/proc/self", file).read_text().split(f"{entry}:")[1].split()[0])


def yardstick(mesh: Path, boxsize: float) -> tuple[float, np.ndarray]:
    from scipy import fft

    delta = np.load(mesh)
    modes = fft.rfftn(delta, workers=CORES)
    start = time.perf_counter()
    for _ in RADII:
        fft.irfftn(modes, delta.shape, workers=CORES)
    return time.perf_counter() - start, np.empty((0, 4))


def pversus(
    mesh: Path, boxsize: float, void_overlap: bool = True, packed: bool = False
) -> tuple[float, np.ndarray | None]:
    from mpi4py import MPI

    from pversus import SphericalVoids

    MPI.COMM_WORLD.Barrier()
    start = time.perf_counter()
    finder = SphericalVoids(delta_mesh=mesh, boxsize=boxsize, packed=packed)  # our time includes reading it
    finder.run_voidfinding(RADII, void_overlap=void_overlap)
    return time.perf_counter() - start, None if finder.id is None else np.c_[finder.position, finder.radius]


def versus(mesh: Path, boxsize: float) -> tuple[float, np.ndarray]:
    from VERSUS import SphericalVoids

    delta = np.load(mesh)
    box = {"boxsize": [boxsize] * 3, "boxcenter": [boxsize / 2] * 3, "volume": boxsize**3}
    start = time.perf_counter()
    finder = SphericalVoids(delta_mesh=delta, mesh_args={**box, "r_sep": 1.0, "box_like": True})
    finder.run_voidfinding(RADII, threads=CORES)
    return time.perf_counter() - start, np.c_[finder.position, finder.radius]


def pylians(mesh: Path, boxsize: float) -> tuple[float, np.ndarray]:
    import void_library

    delta = np.load(mesh)
    start = time.perf_counter()
    found = void_library.void_finder(delta, boxsize, -0.8, RADII, CORES, CORES, void_field=False)
    return time.perf_counter() - start, np.c_[found.void_pos, found.void_radius]


PROGRAMS = {
    "B": yardstick,
    "pversus": pversus,
    "pversus, 2 ranks": pversus,
    "pversus, packed": lambda mesh, boxsize: pversus(mesh, boxsize, packed=True),
    "pversus, no overlap": lambda mesh, boxsize: pversus(mesh, boxsize, False),
    "VERSUS": versus,
    "Pylians": pylians,
}


def work(name: str, folder: Path, boxsize: float) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        seconds, voids = PROGRAMS[name](folder / "mesh.npy", boxsize)
    if voids is not None:
        np.save(folder / f"{name}.npy", voids)
    sys.stdout.write(f"measured {seconds} {kernel_bytes('status', 'VmHWM')}\n")


def measure(name: str, folder: Path, args: argparse.Namespace) -> tuple[float, int]:
    ranks = CORES if "ranks" in name else None
    python = args.peer_python if name in MODULES else sys.executable
    output = launch(ranks, __file__, folder, "--boxsize", args.boxsize, "--worker", name, python=python)
    rows = [line.split()[1:] for line in output.splitlines() if line.startswith("measured")]
    return max(float(row[0]) for row in rows), sum(int(row[1]) for row in rows)


def write_mesh(path: Path, args: argparse.Namespace) -> None:
    shape = (args.nmesh,) * 3
    nodes = np.floor(np.load(args.path).astype(float) / (args.boxsize / args.nmesh) + 0.5).astype(int)
    mass = np.bincount(np.ravel_multi_index(tuple(nodes.T), shape, mode="wrap"), minlength=args.nmesh**3)
    np.save(path, (mass / mass.mean() - 1).astype(np.float32).reshape(shape))


def shared(ours: np.ndarray, theirs: np.ndarray) -> int:
    radius = {tuple(np.round(row[:3], 2)): row[3] for row in ours}
    return sum(abs(radius.get(tuple(np.round(row[:3], 2)), 0) / row[3] - 1) < 1e-5 for row in theirs)


def intersecting(voids: np.ndarray, boxsize: float) -> np.ndarray:
    """The rows of the voids that intersect an earlier one."""
    from scipy.spatial import cKDTree

    first, second = (
        cKDTree(voids[:, :3], boxsize=boxsize).query_pairs(2 * RADII.max(), output_type="ndarray").T
    )
    gap = np.abs(voids[first, :3] - voids[second, :3])
    distance = np.linalg.norm(np.minimum(gap, boxsize - gap), axis=1)
    return np.unique(second[distance < voids[first, 3] + voids[second, 3] - 1e-3])


def check_agreement(peer: str, ours: np.ndarray, theirs: np.ndarray, boxsize: float) -> None:
    print(f"{peer}: {shared(ours, theirs):,} of its {len(theirs):,} voids are among our {len(ours):,}")
    # With many voids, Pylians lets spheres intersect. From then on it follows another rule than ours.
    if peer == "Pylians" and len(rows := intersecting(theirs, boxsize)):
        our_rows = intersecting(ours, boxsize)
        print(f"  {len(rows)} of its voids intersect an earlier one, and {len(our_rows)} of ours")
        ours, theirs = ours[: rows[0]], theirs[: rows[0]]
        print(f"  of the {len(theirs):,} before the first of those, {shared(ours, theirs):,} are the same")
    if not len(theirs) or shared(ours, theirs) < 0.995 * max(len(ours), len(theirs)):
        sys.exit("the catalogues differ")


def main(args: argparse.Namespace, folder: Path) -> None:
    write_mesh(folder / "mesh.npy", args)
    # Ours are taken in turn with B, so that both see the same load on the machine.
    names = [name for name in PROGRAMS if name not in MODULES] * args.repeats
    for name, module in MODULES.items():
        if subprocess.run([args.peer_python, "-c", f"import {module}"], capture_output=True).returncode:
            print(f"{name} cannot be imported: left out")
        else:
            names.insert(len(PROGRAMS) - len(MODULES), name)
    runs: dict[str, list[tuple[float, int]]] = {}
    for name in names:
        runs.setdefault(name, []).append(measure(name, folder, args))
    medians = {name: statistics.median(run[0] for run in taken) for name, taken in runs.items()}
    print(f"{'':<22}{'seconds':>8}{'B':>7}{'bytes a cell':>14}  each run")
    for name, taken in runs.items():
        memory = f"{max(run[1] for run in taken) / args.nmesh**3:>14.2f}"
        each = " ".join(f"{run[0]:.1f}" for run in taken)
        print(f"{name:<22}{medians[name]:>8.1f}{medians[name] / medians['B']:>7.2f}{memory}  {each}")
    for ours, peer in ("pversus", "VERSUS"), ("pversus, no overlap", "Pylians"):
        if peer in runs:
            print(f"{peer} takes {medians[peer] / medians[ours]:.1f} times as long")
            voids = (np.load(folder / f"{name}.npy").astype(float) for name in (ours, peer))
            check_agreement(peer, *voids, args.boxsize)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("path", type=Path, help="an (N, 3) .npy file of positions in [0, boxsize)")
    parser.add_argument("--boxsize", type=float, default=2000.0)
    parser.add_argument("--nmesh", type=int, default=500)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--peer-python", default=sys.executable, help="the Python that the peers are installed in"
    )
    parser.add_argument("--worker", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.worker:
        work(args.worker, args.path, args.boxsize)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(args, Path(scratch))
