"""Ending the whole job when a user's script fails on some ranks. Importing this does not start MPI."""

import logging
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from types import TracebackType
from typing import TextIO

from .. import log
from ..errors import InputError, RankFailure, Stopped
from . import world


def setup_logging(level: int | str = logging.INFO, stream: TextIO | None = None) -> None:
    """Print messages of `level` and above to `stream` (standard error). Only a finder's rank 0 logs.

    From now on an uncaught exception on any rank also ends the whole MPI job, whose other ranks would wait
    for ever. It is reported by the `sys.excepthook` that was in place. This call does not start MPI.
    """
    log.setup_logging(level, stream)
    if not isinstance(sys.excepthook, _JobEnder):
        sys.excepthook = _JobEnder(sys.excepthook)


@dataclass(frozen=True)
class _JobEnder:
    report: Callable[[type[BaseException], BaseException, TracebackType | None], object]

    def __call__(self, kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        comm = world.started()
        if not comm or sys.flags.inspect or hasattr(sys, "ps1"):  # a prompt outlives its exceptions
            self.report(kind, error, trace)
            return
        # These are raised on every rank of a finder, which need not be all of the job's.
        shared = isinstance(error, InputError | Stopped)
        if shared and comm.rank == 0:
            self._report_safely(kind, error, trace)
        if shared and world.all_arrive(world.PATIENCE):
            return
        if isinstance(error, RankFailure):
            time.sleep(world.PATIENCE)  # the rank that failed reports it and ends the job
        if comm.rank or not shared:
            self._report_safely(kind, error, trace)
        print(f"pversus: uncaught {kind.__name__} on rank {comm.rank}; ending the job", file=sys.stderr)
        world.abort(1)

    def _report_safely(
        self, kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        try:
            self.report(kind, error, trace)
        except BaseException:  # a hook that fails or exits must not leave the other ranks waiting
            sys.__excepthook__(kind, error, trace)
