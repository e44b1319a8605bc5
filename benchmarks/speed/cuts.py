"""What cuts and distortions add to building a small mesh, in time and memory. Run it without a launcher.

python benchmarks/speed/cuts.py haloes.npy 20000000    # writes the file if it is absent: 40 bytes a row
"""

import json
import resource
import sys
import time
from pathlib import Path

import numpy as np
from launching import launch

SIDE = 1000
CASES = {
    "all rows": {},
    "select": {"select": "Mvir > 1e12 and PID == -1"},
    "top rows": {"number_density": 5e-4, "rank_by": "Mvir"},
    "subsample": {"subsample": 0.1},
    "rsd and AP": {"rsd": True, "redshift": 0.5, "q_par": 1.02, "q_perp": 0.99},
}


def write(path: str, rows: int) -> None:
    dtype = [("pos", "f4", 3), ("vel", "f4", 3), ("Mvir", "f8"), ("PID", "i8")]
    haloes, rng = np.lib.format.open_memmap(path, "w+", dtype, (rows,)), np.random.default_rng(0)
    for part in np.array_split(haloes, rows // 10**6 + 1):
        part["pos"], part["vel"] = rng.random((len(part), 3)) * SIDE, rng.normal(0, 300, (len(part), 3))
        part["Mvir"], part["PID"] = 1e11 * (1 + rng.pareto(1.0, len(part))), rng.integers(-1, 1, len(part))


def build(path: str, case: str) -> None:
    from pversus import SphericalVoids

    start = time.perf_counter()
    SphericalVoids(path, boxsize=SIDE, nmesh=100, threads=1, **CASES[case])
    print(json.dumps([time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3]))


def main(path: str, task: str) -> None:
    if task in CASES:
        build(path, task)
    elif not Path(path).exists():
        write(path, int(task))
        print(f"Wrote {path}: run this again to time it")
    else:
        for case in CASES:
            seconds, megabytes = json.loads(launch(None, __file__, path, case))
            print(f"{case:12} {seconds:6.2f} s {megabytes:6.0f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
