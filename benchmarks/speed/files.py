"""What a mesh file and a checkpoint cost. Linux only.

mpiexec -n 16 python benchmarks/speed/files.py mesh --nmesh 256
mpiexec -n 2 python benchmarks/speed/files.py checkpoint --spheres 4000000
"""

import argparse
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np

from pversus import SphericalVoids
from pversus.data.spheres import SPHERE
from pversus.parallel.team import Team
from pversus.pipeline.checkpointing import Checkpoint
from pversus.voids.settings import SearchSettings


def bytes_read() -> int:
    return int(Path("/proc/self/io").read_text().split()[1])


def write_meshes(folder: Path, nmesh: int) -> None:
    delta = np.random.default_rng(0).standard_normal((nmesh,) * 3, np.float32).round(1)
    np.save(folder / "C order.npy", delta)
    np.save(folder / "Fortran order.npy", np.asfortranarray(delta))
    with h5py.File(folder / "gzip chunks.h5", "w") as file:
        file.create_dataset("delta", data=delta, chunks=(64,) * 3, compression="gzip", compression_opts=1)


def mesh(team: Team, folder: Path, args: argparse.Namespace) -> list[str]:
    team.on_root(lambda: write_meshes(folder, args.nmesh))
    SphericalVoids(delta_mesh=folder / "C order.npy", boxsize=1000)  # imports also read
    lines = []
    for path in sorted(folder.iterdir()):
        before, start = bytes_read(), time.perf_counter()
        SphericalVoids(delta_mesh=path, boxsize=1000, packed=args.packed)
        times = team.sum(bytes_read() - before) / path.stat().st_size
        lines.append(f"{path.stem:14} read {times:.2f} times, built in {time.perf_counter() - start:.2f} s")
    return lines


def checkpoint(team: Team, folder: Path, args: argparse.Namespace) -> list[str]:
    """Made-up spheres, as many for each of the default radii."""
    field = SphericalVoids(delta_mesh=np.zeros((64,) * 3), boxsize=256, nmesh=64)._field
    settings, rng = SearchSettings(), np.random.default_rng(team.rank)
    radii = len(settings.radii)
    each = args.spheres // (radii * team.size)
    spheres = np.empty(each * radii, SPHERE)
    spheres["level"], spheres["value"] = np.repeat(np.arange(radii), each), rng.random(len(spheres))
    spheres["cell"] = rng.integers(64**3, size=len(spheres))
    saver, seconds = Checkpoint(field, settings, folder / "run.checkpoint"), []
    for level in range(1, radii + 1):
        start = time.perf_counter()
        saver.save(SimpleNamespace(spheres=spheres[: each * level], level=level))
        seconds.append(time.perf_counter() - start)
    return [f"second radius {seconds[1]:.3f} s, last {seconds[-1]:.3f} s, all {radii} {sum(seconds):.2f} s"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=("mesh", "checkpoint"))
    parser.add_argument("--nmesh", type=int, default=256)
    parser.add_argument("--packed", action="store_true")
    parser.add_argument("--spheres", type=int, default=4_000_000)
    args, team = parser.parse_args(), Team()
    with tempfile.TemporaryDirectory(dir=".") as own:
        lines = (mesh if args.what == "mesh" else checkpoint)(team, Path(team.broadcast(own)), args)
        team.barrier()
    if team.is_root:
        print("\n".join(lines))


if __name__ == "__main__":
    main()
