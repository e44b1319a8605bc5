"""Bringing tracers to the ranks that need them, on all the threads."""

from collections.abc import Callable

import numpy as np

from ..data.tracers import Chunk, Tracers
from ..parallel.routing import route_parts


def deliver(
    tracers: Tracers,
    address: Callable[[Chunk], tuple[np.ndarray, np.ndarray]],
    receive: Callable[[int, np.ndarray], object],
) -> None:
    """`address` makes rows of a chunk and names their ranks, where `receive(thread, rows)` takes them.

    Collective. Both functions are local, and run on any thread.
    """
    team = tracers.team
    if team.size == 1:  # no thread need wait for another
        tracers.each(lambda thread, chunk: receive(thread, address(chunk)[0]))
        return
    for parts in tracers.rounds(address):
        for arrived in route_parts(team, parts):
            team.threads.run(receive, arrived)
