"""The rates from which `pversus plan` predicts a run's time, measured on a mesh that all ranks share."""

import socket
import time
from collections.abc import Callable
from itertools import repeat

import numpy as np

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

_SEARCH_SECONDS, _WIRE_SECONDS = 0.8, 0.3
# As in a real run, no cache holds the slab, and a core's own does not hold a plane.
_LEAST_SIDE = 480
_CELLS_A_THREAD = 64 * _LEAST_SIDE**2


def measure_rates(team: Team) -> dict[str, float]:
    """`Rates.core`, and on several nodes `network` and `overlap` too. Collective."""
    threads = team.min(choose_threads(team, None))
    cells = _CELLS_A_THREAD * threads * team.size
    side = max(_LEAST_SIDE, fast_size(round(cells ** (1 / 3))))
    blocks = Blocks((fast_size(cells // side**2), side, side), 4, team.size)
    planes = Slabs(blocks.shape[0], team.size).sizes

    search, computing = _search_seconds(team, np.array(blocks.shape), threads)
    flops = transform_flops(blocks.shape[0] * side**2) * planes.max() / planes.sum()
    rates = {"core": float(flops / threads / computing)}
    hosts = np.array(team.allgather(socket.gethostname()))
    if (remote := hosts != hosts[team.rank]).any():
        wire = _wire_seconds(team, blocks, threads)
        leaving = team.max(float(planes[remote].sum() * blocks.plane_bytes * (~remote).mean()))
        rates |= {"network": leaving / wire, "overlap": overlap_in(search, computing, wire)}
    return rates


def _search_seconds(team: Team, shape: np.ndarray, threads: int) -> tuple[float, float]:
    transform = Transform(team, Grid(shape, shape * 1.0, shape / 2), np.dtype(np.float32), threads)
    noise = np.random.default_rng(team.rank).standard_normal(shape[1:].tolist(), np.float32)
    spectrum = transform.forward(repeat(noise, transform.plane_count))
    blocked = NodeSet(transform.grid, transform.slab)

    def search() -> None:
        with team.meter.phase("smoothing"):
            transform.prepare(spectrum, radius=10)
        list(candidate_bands(transform, blocked, -0.8))

    return _repeated(team, search, _SEARCH_SECONDS)


def _wire_seconds(team: Team, blocks: Blocks, threads: int) -> float:
    transpose = Transpose(team, blocks, threads)
    for batch in transpose.batches:
        batch.buffer.fill(1)  # untouched pages would all be one page of zeros, in cache
    return _repeated(team, lambda: transpose.to_slabs(lambda _: None, lambda _: False), _WIRE_SECONDS)[0]


def _repeated(team: Team, work: Callable[[], None], seconds: float) -> tuple[float, float]:
    """The slowest rank's mean time, and the part of it in smoothing. The first call only warms up."""
    work()
    team.barrier()
    smoothing = team.meter.costs["smoothing"]
    calls, elapsed, start, before = 0, 0.0, time.perf_counter(), smoothing.seconds
    while elapsed < seconds:
        work()
        calls, elapsed = calls + 1, team.max(time.perf_counter() - start)
    return elapsed / calls, team.max(smoothing.seconds - before) / calls
