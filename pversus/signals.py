"""Turning a scheduler's signal into a request to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

SIGNALS = signal.SIGTERM, signal.SIGUSR1
_received: list[int] = []


def _note(number: int, frame: object) -> None:
    _received.append(number)


@contextmanager
def deferred(then_ignored: bool = False) -> Iterator[list[int]]:
    """Note SIGTERM and SIGUSR1 in the list that this yields, instead of dying. Blocks may nest.

    `then_ignored` is for a process about to exit, whose status a late signal must not replace.
    """
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(SIGNALS[0]) is _note:
        yield _received
        return
    previous = [signal.signal(number, _note) for number in SIGNALS]
    try:
        yield _received
    finally:
        for number, handler in zip(SIGNALS, previous, strict=True):
            # None stands for a handler that a C library set, which Python cannot put back.
            signal.signal(number, signal.SIG_IGN if then_ignored else handler or signal.SIG_DFL)
        _received.clear()
