"""The memory that a run needs, for `pversus plan` and for refusing a run that cannot fit.

Importing this does not start MPI, which some login nodes forbid.
"""

import math
import os
import socket
from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .errors import InputError
from .parallel import memory

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

    from .mesh.grid import Grid
    from .parallel.team import Team

OVERRIDE = "PVERSUS_NODE_MEMORY"

# benchmarks/plan_accuracy.py compares the estimate with measured peaks.
_PROCESS_BYTES = 85 * 2**20  # Python, the libraries, MPI and a chunk of tracers
_CANDIDATE_BYTES = 16
_SPHERE_BYTES = 150
_FILLING = 0.1  # spheres in each volume of the smallest, as among luminous red galaxies at δ < -0.8


@dataclass(frozen=True)
class Workload:
    shape: tuple[int, int, int]
    itemsize: int = 4
    weighted: bool = False
    survey: bool = False
    reconstruct: bool = False
    cellsize: float = 4.0
    radii: tuple[float, ...] = (61.0, 25.0)

    def mesh_bytes(self, ranks: int, rank: int = 0) -> int:
        """The most that a rank holds in mesh-sized arrays at once, whatever the data. Rank 0 has most."""
        nx, ny, nz = self.shape
        planes = nx // ranks + (rank < nx % ranks)
        # Fourier space is padded to blocks of 16 x 8 complex numbers.
        padded_plane = -(-ny // 16) * (nz // 16 + 1) * 256 * self.itemsize
        work, spectrum = planes * padded_plane, nx * padded_plane // ranks
        cells = planes * ny * nz
        counts, bits = cells * (8 if self.weighted else 4), cells // 8
        return work + max(counts, spectrum + bits)

    def peak_bytes(self, ranks: int, threads: int = 1, rank: int = 0) -> int:
        """The expected peak of a rank's resident memory, with tracers read from files."""
        nx, ny, nz = self.shape
        planes, plane = nx // ranks + (rank < nx % ranks), ny * nz * self.itemsize
        # See batch_groups in parallel/transpose.py.
        batch = min(2**25, max(2**19 if threads == 1 else threads * 2**22, ranks * 2**16))
        buffers = 2 * max(batch, nx * 256 * self.itemsize) * (ranks - 1) // ranks
        in_flight = 2 * max(plane, min(threads * plane, 2**25))
        candidates = _CANDIDATE_BYTES * planes * ny * nz // 256
        spheres = _FILLING * nx * ny * nz * self.cellsize**3 / (4 / 3 * math.pi * min(self.radii) ** 3)
        nearby = min(1, (planes + 4 * max(self.radii) / self.cellsize) / nx)
        lists = int(_SPHERE_BYTES * spheres * (nearby + (rank == 0)))
        return _PROCESS_BYTES + self.mesh_bytes(ranks, rank) + buffers + in_flight + candidates + lists


def require_memory(
    team: "Team",
    grid: "Grid",
    dtype: "DTypeLike",
    *,
    threads: int = 1,
    weighted: bool = False,
    survey: bool = False,
    reconstruct: bool = False,
) -> None:
    """Refuse a mesh whose arrays cannot fit in what some node or cgroup has left. Collective.

    Only what is certain to be allocated is counted, so a run that fits is never refused.
    """
    import numpy as np

    workload = Workload(grid.shape, np.dtype(dtype).itemsize, weighted, survey, reconstruct)
    with team.agreed():
        pools = _pools()
    needs: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
    left: defaultdict[tuple[str, str], int] = defaultdict(int)
    mine = socket.gethostname(), workload.mesh_bytes(team.size, team.rank), pools
    for host, need, their_pools in team.allgather(mine):
        for pool, size in their_pools.items():
            needs[host, pool].append(need)
            left[host, pool] = max(left[host, pool], size)  # the ranks look at different moments
    for (host, pool), shares in needs.items():
        if sum(shares) > left[host, pool]:
            flags = ["--nmesh", *map(str, grid.shape), *["--dtype f8"] * (workload.itemsize == 8)]
            flags += [
                f"--{name}" for name in ("weighted", "survey", "reconstruct") if getattr(workload, name)
            ]
            raise InputError(
                f"not enough memory for {grid}: the {len(shares)} rank(s) on {host} need at least "
                f"{memory.format_size(sum(shares))}, and {pool} has {memory.format_size(left[host, pool])}. "
                f"Use more nodes or memory, or larger cells; `pversus plan {' '.join(flags)}` sizes the job. "
                f"To try anyway, set {OVERRIDE}=unlimited"
            )


def _pools() -> dict[str, int]:
    given = os.environ.get(OVERRIDE, "")
    if given == "unlimited":
        return {}
    return {OVERRIDE: memory.parse_size(OVERRIDE, given)} if given else memory.room()
