"""Threads within a rank. They run kernels only: all MPI calls stay on the calling thread."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures import wait as wait_for
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def bound_cores() -> frozenset[int]:
    """The processors that this rank may run on."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


class Threads:
    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count - 1, "pversus") if count > 1 else None

    def run(self, work: Callable[[int, T], R], tasks: Iterable[T]) -> list[R]:
        """`work(thread, task)` for every task, on whichever thread is free. `work` must not call `run`.

        If some fail, no more are started, and the error of the first in their order is raised.
        """
        numbered = list(enumerate(tasks))
        queue = iter(numbered)
        results: dict[int, R] = {}
        errors: dict[int, BaseException] = {}

        def drain(thread: int) -> None:
            for index, task in queue:
                if errors and min(errors) < index:
                    return
                try:
                    results[index] = work(thread, task)
                except BaseException as error:
                    errors[index] = error

        helpers = range(1, min(self.count, len(numbered)))
        others = [self._pool.submit(drain, thread) for thread in helpers] if self._pool else []
        try:
            drain(0)
        finally:
            if others:
                wait_for(others)
        if errors:
            raise errors.pop(min(errors))
        return [results[index] for index, _ in numbered]

    def map(self, work: Callable[[T], R], tasks: Iterable[T]) -> list[R]:
        """`run`, for work that need not know its thread."""
        return self.run(lambda _, task: work(task), tasks)


def part_of(span: range, part: int, parts: int) -> range:
    """One of `parts` even runs, which may be empty."""
    return span[len(span) * part // parts : len(span) * (part + 1) // parts]


def ranges(length: int, parts: int) -> list[tuple[int, int]]:
    """`range(length)` in at most `parts` runs, none empty."""
    parts = min(parts, length)
    return [(length * part // parts, length * (part + 1) // parts) for part in range(parts)]
