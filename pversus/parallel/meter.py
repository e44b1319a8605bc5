"""What one rank spends in each phase of a run."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Cost:
    seconds: float = 0.0
    messages: int = 0  # sent to a rank, or contributions to a collective
    bytes: int = 0
    rounds: int = 0


class Meter:
    def __init__(self) -> None:
        self.costs: defaultdict[str, Cost] = defaultdict(Cost)
        self._open: list[str] = []

    @property
    def current(self) -> Cost:
        return self.costs[self._open[-1] if self._open else "other"]

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Book the block to `name`, and not to the phase around it."""
        self._open.append(name)
        start = time.perf_counter()
        try:
            yield
        finally:
            elapsed = time.perf_counter() - start
            self.costs[self._open.pop()].seconds += elapsed
            if self._open:
                self.current.seconds -= elapsed

    def sent(self, size: int, messages: int = 1) -> None:
        cost = self.current
        cost.messages += messages
        cost.bytes += size

    def seconds(self) -> dict[str, float]:
        return {name: cost.seconds for name, cost in self.costs.items() if cost.seconds}
