"""Keeping a run's warnings for its result, whatever the level that is printed."""

import logging


class KeepingLogger(logging.Logger):
    """Passes its records on to `target`."""

    def __init__(self, target: logging.Logger) -> None:
        super().__init__(target.name)
        self._target = target
        self._kept: list[str] = []

    def isEnabledFor(self, level: int) -> bool:
        return level >= logging.WARNING or self._target.isEnabledFor(level)

    def handle(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self._kept.append(record.getMessage())
        if self._target.isEnabledFor(record.levelno):
            self._target.handle(record)

    def take(self) -> list[str]:
        """The warnings since the last call."""
        kept, self._kept = self._kept, []
        return kept
