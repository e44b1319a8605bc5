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
def deferred() -> Iterator[list[int]]:
    """Note SIGTERM and SIGUSR1 in the list that this yields, instead of dying. Blocks may nest."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(SIGNALS[0]) is _note:
        yield _received
        return
    previous = [signal.signal(number, _note) for number in SIGNALS]
    try:
        yield _received
    finally:
        for number, handler in zip(SIGNALS, previous, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _received.clear()
