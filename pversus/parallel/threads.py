"""Threads within a rank. They run kernels only: all MPI calls stay on the calling thread."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures import wait as wait_for
from typing import TypeVar

T = TypeVar("T")


def bound_cores() -> frozenset[int]:
    """The processors that this rank may run on."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


class Threads:
    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count - 1, "pversus") if count > 1 else None

    def run(self, work: Callable[[int, T], object], tasks: Iterable[T]) -> None:
        """Call `work(thread, task)` for every task, on whichever thread is free."""
        queue = iter(list(tasks))

        def drain(thread: int) -> None:
            for task in queue:
                work(thread, task)

        others = [self._pool.submit(drain, thread) for thread in range(1, self.count)] if self._pool else []
        try:
            drain(0)
        finally:
            if others:
                wait_for(others)
        for other in others:
            other.result()


def ranges(length: int, parts: int) -> list[tuple[int, int]]:
    """`range(length)` in at most `parts` runs, none empty."""
    parts = min(parts, length)
    return [(length * part // parts, length * (part + 1) // parts) for part in range(parts)]
