"""The `pversus` logger."""

import logging
import sys
from typing import TextIO

from .errors import in_flags

logger = logging.getLogger("pversus")

silent = logging.Logger("pversus.silent")
"""What the ranks other than 0 log to."""
silent.disabled = True


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            message = f"{record.levelname.lower()}: {in_flags(message)}"
        return f"[{self.formatTime(record, '%H:%M:%S')}] {message}"


_handler = logging.StreamHandler()
_handler.setFormatter(_Formatter())


def setup_logging(level: int | str = logging.INFO, stream: TextIO | None = None) -> None:
    """Print messages of `level` and above to `stream` (standard error). Only a finder's rank 0 logs.

    The public `setup_logging` adds to this the ending of a failed job, which commands see to themselves.
    """
    _handler.stream = stream or sys.stderr
    logger.setLevel(level.upper() if isinstance(level, str) else level)
    logger.addHandler(_handler)
    logger.propagate = False


def terminal() -> TextIO | None:
    """The terminal that progress is logged to, if it is one."""
    stream = _handler.stream
    is_logged = _handler in logger.handlers and logger.isEnabledFor(logging.INFO)
    return stream if is_logged and not getattr(stream, "closed", False) and stream.isatty() else None
