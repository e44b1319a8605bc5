"""Time the step from a many-piece snapshot to the density mesh, and measure its memory.

    mpiexec -n 2 python benchmarks/speed/snapshot.py

Writes a Gadget snapshot in kpc/h to a scratch folder (1.2 GB), reads it back, and deletes it. The particles
are in random order, the worst case for assignment. The files are probably still in the page cache.
"""

import argparse
import resource
import shutil
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI

from pversus import SphericalVoids

COMM = MPI.COMM_WORLD
BOXSIZE = 2e6  # kpc/h
STEP = 2**18  # rows written at once, so that writing does not set the peak of memory


def write_piece(folder, index, counts, masses):
    generator, rows = np.random.default_rng(index), counts[index]
    with h5py.File(folder / f"snap.{index}.hdf5", "w") as file:
        file.create_group("Header").attrs.update(
            BoxSize=BOXSIZE,
            UnitLength_in_cm=3.085678e21,
            NumFilesPerSnapshot=len(counts),
            NumPart_ThisFile=[0, rows, 0, 0, 0, 0],
            NumPart_Total=[0, sum(counts), 0, 0, 0, 0],
            MassTable=[0.0, 0.0 if masses else 1.0, 0, 0, 0, 0],
        )
        datasets = {"Coordinates": ((3,), BOXSIZE), **({"Masses": ((), 1.0)} if masses else {})}
        for name, (shape, scale) in datasets.items():
            dataset = file.create_dataset(f"PartType1/{name}", (rows, *shape), "f4")
            for start in range(0, rows, STEP):
                count = min(STEP, rows - start)
                dataset[start : start + count] = scale * generator.random((count, *shape), np.float32)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--particles", type=int, default=100_000_000)
    parser.add_argument("--pieces", type=int, default=16)
    parser.add_argument("--nmesh", type=int, default=500)
    parser.add_argument("--masses", action="store_true", help="unequal masses, which become weights")
    parser.add_argument("--scratch", help="a folder that all ranks see (default: the temporary folder)")
    args = parser.parse_args()

    counts = [(args.particles + index) // args.pieces for index in range(args.pieces)]
    folder = Path(COMM.bcast(tempfile.mkdtemp(dir=args.scratch) if COMM.rank == 0 else None))
    try:
        for index in range(COMM.rank, args.pieces, COMM.size):
            write_piece(folder, index, counts, args.masses)
        COMM.Barrier()
        start = time.perf_counter()
        finder = SphericalVoids(folder / "snap.0.hdf5", nmesh=args.nmesh, threads=1)
        seconds = COMM.allreduce(time.perf_counter() - start, MPI.MAX)
    finally:
        if COMM.rank == 0:
            shutil.rmtree(folder)

    finder.run_voidfinding([60])  # which records the time of each phase
    assigning = finder.settings["timings"]["assignment"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    peak = COMM.allreduce(peak, MPI.MAX)
    bound = 9 * args.nmesh**3 / COMM.size + 200e6
    if COMM.rank == 0:
        print(f"{args.particles:,} particles in {args.pieces} pieces, {args.nmesh}³ cells, {COMM.size} ranks")
        for label, time_taken in (("reading and assigning", assigning), ("with headers and FFT", seconds)):
            print(f"{label}: {time_taken:.2f} s, {args.particles / time_taken / 1e6:.1f} million a second")
        print(f"peak memory of a rank: {peak / 1e6:.0f} MB (bound: {bound / 1e6:.0f} MB)")


if __name__ == "__main__":
    main()
