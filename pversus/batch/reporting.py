"""What a batch says: a line for each mock, in place of the finders' own."""

import logging
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from .. import log
from ..data.outcome import Outcome

_MOST_LISTED = 10
_logger = log.logger.getChild("batch")


class Reporter(logging.Filter):
    """It keeps the finders' warnings. Those of the first group are also shown, each kind once."""

    def __init__(self, shows_warnings: bool, finished: int, total: int) -> None:
        super().__init__()
        self._shows_warnings, self._finished, self._total = shows_warnings, finished, total
        self._kinds: set[str] = set()
        self._new: list[str] = []
        self._kept: list[str] = []
        self._known: set[tuple[str, str]] = set()  # by region, without their numbers
        self._start = self._last = time.perf_counter()

    @contextmanager
    def speaking(self) -> Iterator[None]:
        level = log.logger.level
        _logger.setLevel(log.logger.getEffectiveLevel())
        log.logger.setLevel(logging.WARNING)
        log.logger.addFilter(self)
        try:
            yield
        finally:
            log.logger.removeFilter(self)
            log.logger.setLevel(level)

    def filter(self, record: logging.LogRecord) -> bool:
        self._new.append(record.getMessage())
        kind = f"{record.pathname}:{record.lineno}"
        is_new = kind not in self._kinds
        self._kinds.add(kind)
        return is_new and self._shows_warnings and _logger.isEnabledFor(record.levelno)

    def keep_warnings(self, region: str = "", label: str = "") -> None:
        """Those since the last call. One that the region gave at an earlier β, numbers aside, is dropped."""
        shapes = {text: (region, re.sub(r"[-+]?\d[\d.,e+-]*", "", text)) for text in self._new}
        self._kept += [label + text for text, shape in shapes.items() if shape not in self._known]
        self._known.update(shapes.values())
        self._new = []

    def take_warnings(self) -> str:
        """All of a mock's."""
        self.keep_warnings()
        warnings, self._kept, self._known = self._kept, [], set()
        return "\n".join(warnings)

    def report(self, ticket: int, groups: int, outcome: Outcome) -> None:
        now, number = time.perf_counter(), self._finished + ticket + 1
        seconds, self._last = now - self._last, now
        if outcome.error:
            _logger.warning("mock %d of %d failed: %s", number, self._total, outcome.failure)
            return
        # The mocks with the same turn in every group end at about the same time.
        turns = ticket // groups + 1
        left = (now - self._start) / turns * ((self._total - self._finished - 1) // groups + 1 - turns)
        _logger.info(
            "Mock %d of %d, %s: %s voids in %.2f s; %s left",
            *(number, self._total, outcome.name, f"{outcome.voids:,}", seconds),
            timedelta(seconds=round(left)),
        )


def describe_failures(outcomes: list[Outcome]) -> str:
    failed = [f"\n  {outcome.failure}" for outcome in outcomes if outcome.error]
    more = f"\n  and {len(failed) - _MOST_LISTED} more" * (len(failed) > _MOST_LISTED)
    return f"{len(failed)} of {len(outcomes)} mocks failed:" + "".join(failed[:_MOST_LISTED]) + more
