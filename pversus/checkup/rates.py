"""The rates from which `pversus plan` predicts a run's time. Collective, so all ranks are busy at once."""

import socket
import statistics
import time
from collections.abc import Callable
from itertools import repeat

import numpy as np
from mpi4py import MPI

from ..cluster.timing import transform_flops
from ..data.grid import Grid
from ..fft.transform import Transform
from ..mesh.bits import NodeSet
from ..parallel.node import choose_threads
from ..parallel.team import Team, wait
from ..voids.candidates import candidate_bands

_SECONDS = 0.4  # for each rate
_SIDE, _PLANES_A_THREAD = 384, 96  # 110 MB a thread, which no cache holds
_BUFFER_BYTES, _LONGEST_MESSAGE = 2**25, 2**23


def core_speed(team: Team) -> float:
    """`transform_flops` a second on one thread of the slowest rank, in searching a radius of its own mesh."""
    threads = choose_threads(team, None)
    shape = np.array([_PLANES_A_THREAD * 2 ** min(4, (threads - 1).bit_length()), _SIDE, _SIDE])
    grid = Grid(shape, shape * 1.0, shape / 2)
    with team.agreed():
        transform = Transform(Team(MPI.COMM_SELF), grid, np.dtype(np.float32), threads)
        noise = np.random.default_rng(1).standard_normal(grid.shape[1:], np.float32)
        spectrum, blocked = transform.forward(repeat(noise, grid.shape[0])), NodeSet(grid, transform.slab)

    def search() -> None:
        transform.prepare(spectrum, radius=10)
        list(candidate_bands(transform, blocked, -0.8))

    return team.min(transform_flops(int(shape.prod())) / threads / _seconds(team, search))


def network_rate(team: Team) -> tuple[float, int] | None:
    """The bytes a second that the busiest node sends to the others, and a message's; None on one node."""
    hosts = np.array(team.allgather(socket.gethostname()))
    remote = hosts != hosts[team.rank]
    if not remote.any():
        return None
    message = min(_LONGEST_MESSAGE, _BUFFER_BYTES // team.size)
    layout = (remote * message).tolist(), (np.arange(team.size) * message).tolist()
    with team.agreed():
        sent, received = ([np.ones(team.size * message, np.uint8), layout, MPI.BYTE] for _ in range(2))
    seconds = _seconds(team, lambda: wait(team.comm.Ialltoallv(sent, received)))
    return team.max(int(remote.sum() * (~remote).sum())) * message / seconds, message


def _seconds(team: Team, work: Callable[[], None]) -> float:
    """The slowest rank's median time. The first call, which makes connections and pages, does not count."""
    times: list[float] = []
    while len(times) < 4 or sum(times[1:]) < _SECONDS:
        start = time.perf_counter()
        work()
        times.append(team.max(time.perf_counter() - start))
    return statistics.median(times[1:])
