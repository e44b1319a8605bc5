"""The rates from which `pversus plan` predicts a run's time, measured with all ranks busy at once."""

import math
import socket
import statistics
import time
from collections.abc import Callable
from itertools import repeat

import numpy as np
from mpi4py import MPI

from ..cluster.timing import overlap_in, transform_flops
from ..data.grid import Grid
from ..fft.blocks import Blocks
from ..fft.lines import fast_size
from ..fft.transform import Transform
from ..fft.transpose import Transpose
from ..mesh.bits import NodeSet
from ..parallel.node import choose_threads
from ..parallel.slabs import Slabs
from ..parallel.team import Team
from ..voids.candidates import candidate_bands

_SECONDS, _LEAST_CALLS = 0.7, 3  # for each rate
_LONGER_EXCHANGE = 3  # so that its start and end hardly count
# As in a real run, no cache holds the slab, and a core's own does not hold a plane.
_LEAST_SIDE = 480
_CELLS_A_THREAD = 64 * _LEAST_SIDE**2

Shape = tuple[int, int, int]


def measure_rates(team: Team) -> dict[str, float]:
    """`Rates.core`, and on several nodes `network` and `overlap` too. Collective."""
    threads = team.min(choose_threads(team, None))
    shape = _shape(threads)
    rank_speed = transform_flops(shape) / _seconds(team, _search(Team(MPI.COMM_SELF), shape, threads))
    rates = {"core": rank_speed / threads}

    hosts = np.array(team.allgather(socket.gethostname()))
    if (remote := hosts != hosts[team.rank]).any():
        blocks, longer = (
            Blocks(_shape(n * threads * team.size), 4, team.size) for n in (1, _LONGER_EXCHANGE)
        )
        both = _seconds(team, _search(team, blocks.shape, threads))
        rates["network"] = _leaving(team, longer, remote) / _seconds(team, _exchange(team, longer, threads))
        wire = _leaving(team, blocks, remote) / rates["network"]
        planes = blocks.shape[0]
        computing = transform_flops(blocks.shape) * math.ceil(planes / team.size) / planes / rank_speed
        rates["overlap"] = overlap_in(both, computing, wire)
    return rates


def _leaving(team: Team, blocks: Blocks, remote: np.ndarray) -> float:
    """The most bytes that a node sends to the others in a transform. `remote` flags the ranks on those."""
    planes = Slabs(blocks.shape[0], team.size).sizes[remote].sum()
    return team.max(float(planes * blocks.plane_bytes * (~remote).mean()))


def _shape(threads: int) -> Shape:
    cells = _CELLS_A_THREAD * threads
    side = max(_LEAST_SIDE, fast_size(round(cells ** (1 / 3))))
    return fast_size(cells // side**2), side, side


def _search(team: Team, shape: Shape, threads: int) -> Callable[[], object]:
    """One radius, on a mesh that the team shares."""
    nmesh = np.array(shape)
    transform = Transform(team, Grid(nmesh, nmesh * 1.0, nmesh / 2), np.dtype(np.float32), threads)
    noise = np.random.default_rng(team.rank).standard_normal(shape[1:], np.float32)
    spectrum = transform.forward(repeat(noise, transform.plane_count))
    blocked = NodeSet(transform.grid, transform.slab)

    def search() -> object:
        transform.prepare(spectrum, radius=10)
        return list(candidate_bands(transform, blocked, -0.8))

    return search


def _exchange(team: Team, blocks: Blocks, threads: int) -> Callable[[], object]:
    """A transform's messages alone."""
    transpose = Transpose(team, blocks, threads)
    for batch in transpose.batches:
        batch.buffer.fill(1)  # untouched pages would all be one page of zeros, in cache
    return lambda: transpose.to_slabs(lambda _: None, lambda _: False)


def _seconds(team: Team, work: Callable[[], object]) -> float:
    """The median, over calls, of the slowest rank's time. So a first call with fresh pages does not count."""
    times: list[float] = []
    team.barrier()
    while len(times) < _LEAST_CALLS or sum(times) < _SECONDS:
        start = time.perf_counter()
        work()
        times.append(team.max(time.perf_counter() - start))
    return statistics.median(times)
