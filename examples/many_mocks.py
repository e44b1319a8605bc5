"""Find the voids of many periodic mocks at once, with a group of ranks on each.

    srun -n 512 python many_mocks.py --ranks-per-mock 32 --boxsize 2000 -o voids mocks/*.npy

Mocks that have a result are skipped, so the job can be submitted again. One bad mock does not stop the rest.
It shows how to run finders on sub-communicators; `pversus batch` does this and much more.
"""

import argparse
import sys
from pathlib import Path

from mpi4py import MPI

from pversus import InputError, SphericalVoids

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("mocks", nargs="+", type=Path)
parser.add_argument("--boxsize", type=float, required=True)
parser.add_argument("--cellsize", type=float, default=4.0)
parser.add_argument("--ranks-per-mock", type=int, default=1)
parser.add_argument("-o", "--output", type=Path, default="voids", help="a folder")
args = parser.parse_args()
if len({mock.stem for mock in args.mocks}) < len(args.mocks):
    parser.error("the results are named after the mocks, whose names must therefore differ")

world = MPI.COMM_WORLD
groups = max(1, world.size // args.ranks_per_mock)
group = world.rank * groups // world.size  # neighbouring ranks, which tend to share a node
comm = world.Split(group, world.rank)

args.output.mkdir(parents=True, exist_ok=True)
results = {mock: args.output / f"{mock.stem}.h5" for mock in args.mocks}
# One rank looks, so that all agree on what is left to do.
waiting = world.bcast([mock for mock in results if not results[mock].exists()] if world.rank == 0 else None)


def find(mock: Path) -> None:
    """In a function, so that one mesh is freed before the next is made."""
    finder = SphericalVoids(mock, boxsize=args.boxsize, cellsize=args.cellsize, comm=comm)
    finder.run_voidfinding()
    finder.save(results[mock])
    if comm.rank == 0:
        print(f"{mock}: {len(finder.id)} voids", flush=True)


failures = 0
for mock in waiting[group::groups]:
    try:
        find(mock)
    except InputError as error:  # raised on every rank of the group, so they stay in step
        failures += 1
        if comm.rank == 0:
            print(f"{mock} skipped: {error}", file=sys.stderr, flush=True)
comm.Free()
sys.exit(2 if world.allreduce(failures) else 0)
