"""The memory that a run needs, for `pversus plan` and for refusing a run that cannot fit.

Importing this does not start MPI, which some login nodes forbid.
"""

import math
import os
import socket
from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..errors import InputError
from ..fft.blocks import SHARED_BUFFERS, Blocks
from ..parallel import memory

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

    from ..data.grid import Grid
    from ..parallel.team import Team

OVERRIDE = "PVERSUS_NODE_MEMORY"

# benchmarks/plan_accuracy.py compares the estimate with measured peaks.
_PROCESS_BYTES = 62 * 2**20  # Python, numpy and MPI
_WRITER_BYTES = 15 * 2**20  # HDF5, on rank 0
_SURVEY_BYTES = 10 * 2**20  # scipy
_MOVED_BYTES = 220  # for each tracer of the chunk that reconstruction is moving
_CANDIDATE_BYTES = 16
_SPHERE_BYTES = 150
# Small terms need the tracers, which are taken to be like luminous red galaxies.
_DENSITY = 5e-4  # a (Mpc/h)^3
_FOOTPRINT = 0.25  # the share of its mesh that a survey fills
_FILLING = 0.1  # spheres in each volume of the smallest, at δ < -0.8


@dataclass(frozen=True)
class Workload:
    shape: tuple[int, int, int]
    itemsize: int = 4
    weighted: bool = False
    survey: bool = False
    reconstruct: bool = False
    cellsize: float = 4.0
    radii: tuple[float, ...] = (61.0, 25.0)
    packed: bool = False

    def planes(self, ranks: int, rank: int) -> int:
        return self.shape[0] // ranks + (rank < self.shape[0] % ranks)

    def mesh_bytes(self, ranks: int, rank: int = 0, at_least: bool = False) -> int:
        """The most that a rank holds in mesh-sized arrays at once. Rank 0 has the thickest slab."""
        (nx, ny, nz), planes = self.shape, self.planes(ranks, rank)
        padded_plane = Blocks(self.shape, self.itemsize, ranks).plane_bytes
        work, spectrum = planes * padded_plane, nx * padded_plane // ranks
        cells = planes * ny * nz
        field, counts, bits = cells * self.itemsize, cells * (8 if self.weighted else 4), cells // 8
        if self.survey and at_least:
            counts = 0  # the pages outside the footprint are never written
        stages = [counts, spectrum + bits]
        if self.survey:
            stages = [field + 2 * bits + max(counts, spectrum)]
        if self.reconstruct:  # three components of the displacement, each with a plane of its neighbour's
            stages.append(3 * (planes + 1) * ny * nz * self.itemsize if planes else spectrum)
        return work + max(stages)

    def peak_bytes(self, ranks: int, threads: int = 1, rank: int = 0, one_node: bool = False) -> int:
        """The expected peak of a rank's resident memory, with tracers read from files."""
        (nx, ny, nz), planes = self.shape, self.planes(ranks, rank)
        plane, blocks = ny * nz * self.itemsize, Blocks(self.shape, self.itemsize, ranks)
        buffered = (SHARED_BUFFERS if one_node else 2) * blocks.batch(threads, one_node)
        buffers = min(buffered, -(-blocks.groups // ranks)) * (nx - planes) * blocks.run_bytes
        buffers *= 1 + one_node  # what a rank reads of the others' buffers counts as resident too
        in_flight = 2 * max(plane, min(threads * plane, 2**25))
        candidates = _CANDIDATE_BYTES * planes * ny * nz // 256
        volume = nx * ny * nz * self.cellsize**3 * (_FOOTPRINT if self.survey else 1)
        spheres = _FILLING * volume / (4 / 3 * math.pi * min(self.radii) ** 3)
        nearby = min(1, (planes + 4 * max(self.radii) / self.cellsize) / nx)
        lists = _SPHERE_BYTES * spheres * (nearby + (rank == 0))
        moved = _MOVED_BYTES * min(2**18, _DENSITY * volume / ranks) * self.reconstruct
        fixed = _PROCESS_BYTES + _WRITER_BYTES * (rank == 0) + _SURVEY_BYTES * self.survey
        return int(fixed + self.mesh_bytes(ranks, rank) + buffers + in_flight + candidates + lists + moved)


def require_memory(
    team: "Team",
    grid: "Grid",
    dtype: "DTypeLike",
    *,
    threads: int = 1,
    weighted: bool = False,
    survey: bool = False,
    reconstruct: bool = False,
    packed: bool = False,
) -> None:
    """Refuse a mesh whose arrays cannot fit in what some node or cgroup has left. Collective.

    Only what is certain to be allocated is counted, so a run that fits is never refused. That leaves out
    the small buffers of the `threads`.
    """
    import numpy as np

    workload = Workload(grid.shape, np.dtype(dtype).itemsize, weighted, survey, reconstruct, packed=packed)
    with team.agreed():
        pools = _pools()
    needs: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
    left: defaultdict[tuple[str, str], int] = defaultdict(int)
    mine = socket.gethostname(), workload.mesh_bytes(team.size, team.rank, at_least=True), pools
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
