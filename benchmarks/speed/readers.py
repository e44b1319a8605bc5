"""Each reader's rate on one thread, and its memory with ten times the rows. Run it without a launcher.

python benchmarks/speed/readers.py write inputs    # 1.7 GB
python benchmarks/speed/readers.py read inputs
"""

import json
import resource
import sys
import time
from pathlib import Path

import numpy as np
from launching import launch

ROWS, SIDE = (10**6, 10**7), 1000.0
HEADER = {"BoxSize": SIDE, "UnitLength_in_cm": 3.0857e24}


def write_hdf5(path, header, name, values):
    import h5py

    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs.update(HEADER | header)
        file[name] = values


def write_all(folder, positions):
    """The same positions, in single precision, in a file of each format."""
    import bigfile
    import pyarrow as pa
    from abacus_files import WRITERS
    from gadget_files import write_gadget
    from pyarrow import parquet

    folder.mkdir(parents=True)
    columns, counts = dict(zip("xyz", positions.T, strict=True)), {"NumPart_ThisFile": [0, len(positions)]}
    np.save(folder / "npy.npy", positions)
    np.savez(folder / "npz.npz", pos=positions)
    np.savez_compressed(folder / "npz, compressed.npz", pos=positions)
    write_gadget(folder / "binary Gadget", positions, positions, SIDE, labelled=True)
    integers = (positions * (2**31 / SIDE)).astype("u4") * 2
    write_hdf5(folder / "IntCoordinates.hdf5", counts, "PartType1/IntCoordinates", integers)
    write_hdf5(folder / "Subfind.hdf5", {"NumFiles": 1}, "Subhalo/Pos", positions)
    write_hdf5(folder / "SOAP.hdf5", {"OutputType": "SOAP"}, "InputHalos/Pos", positions)
    parquet.write_table(pa.table(columns), folder / "Parquet.parquet", row_group_size=len(positions))
    with bigfile.File(str(folder / "bigfile"), create=True) as file:
        file.create_from_array("Position", positions).close()
    in_cells = positions[np.lexsort((positions // (SIDE / 8)).T)] - SIDE / 2  # pack9 goes cell by cell
    for kind, write_abacus in WRITERS.items():
        write_abacus(folder / f"{kind}.asdf", in_cells, in_cells, SIDE)


def write(folder):
    for rows in ROWS:
        write_all(Path(folder, str(rows)), np.random.default_rng(0).random((rows, 3), np.float32) * SIDE)


def one(path):
    """The time is of a pass, after the header and the libraries have been loaded."""
    from pversus.inputs.catalogues.opening import open_catalogue
    from pversus.parallel.team import Team

    tracers, start = open_catalogue(Team(), path).tracers, time.perf_counter()
    rate = sum(len(chunk.positions) for chunk in tracers.read()) / (time.perf_counter() - start)
    print(json.dumps([rate / 1e6, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3]))


def read(folder):
    print(f"{'':16} million rows/s   peak MB at {ROWS[0]:,} and {ROWS[1]:,} rows")
    for path in sorted(Path(folder, str(ROWS[0])).iterdir()):
        paths = (Path(folder, str(rows), path.name) for rows in ROWS)
        (_, small), (rate, large) = (json.loads(launch(None, __file__, "one", each)) for each in paths)
        print(f"{path.stem:16} {rate:14.0f} {small:12.0f} {large:6.0f}")


if __name__ == "__main__":
    {"write": write, "read": read, "one": one}[sys.argv[1]](sys.argv[2])
