"""Ending a job on all its ranks. Importing this does not start MPI."""

import sys
import time
from contextlib import suppress
from typing import Any

PATIENCE = 20
"""Seconds that a rank with an error waits for the others before it ends the job itself."""


def started() -> Any:
    """COMM_WORLD, if MPI has been started and has several ranks."""
    mpi = sys.modules.get("mpi4py.MPI")
    running = mpi and mpi.Is_initialized() and not mpi.Is_finalized()
    return mpi.COMM_WORLD if mpi and running and mpi.COMM_WORLD.size > 1 else None


def all_arrive(seconds: float) -> bool:
    """A barrier that gives up."""
    request, deadline = started().Ibarrier(), time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def abort(status: int) -> int:
    """End every rank. A process that is alone gets `status` back, to exit with."""
    if world := started():
        for stream in sys.stdout, sys.stderr:
            with suppress(OSError, ValueError):
                stream.flush()
        time.sleep(0.2)  # launchers drop the output that they have not forwarded yet
        world.Abort(status)
    return status
