"""Memory that all the ranks of a team on one node can reach."""

import mmap
import os
import socket
from contextlib import ExitStack, suppress

import numpy as np

from .team import Team

SHARING = "PVERSUS_SHARED_MEMORY"


def may_share(team: Team) -> bool:
    """Whether there are several ranks, all on one Linux host, and none is told not to share. Collective."""
    if team.size == 1:
        return False
    host, wanted = socket.gethostname(), hasattr(os, "memfd_create") and os.environ.get(SHARING) != "0"
    return not team.any(team.broadcast(host) != host or not wanted)


def shared_bytes(team: Team, size: int) -> np.ndarray | None:
    """A row of at least `size` bytes for each rank, mapped by all; None if any cannot map it. Collective.

    It is a Linux file without a name. Unlike an MPI window it needs no collective call to free it and no room
    in /dev/shm, and a killed job leaves nothing behind.
    """
    row = (team.max(size) // mmap.PAGESIZE + 1) * mmap.PAGESIZE
    with ExitStack() as files:
        offer = None
        if team.is_root:
            with suppress(OSError):
                name = f"pversus-{os.urandom(16).hex()}"
                files.callback(os.close, file := os.memfd_create(name))
                os.ftruncate(file, team.size * row)
                offer = f"/proc/{os.getpid()}/fd/{file}", name
        offer, pages = team.broadcast(offer), None
        with suppress(OSError):
            # In another container, the path is absent or some other file's.
            if offer and offer[1] in os.readlink(offer[0]):
                files.callback(os.close, file := os.open(offer[0], os.O_RDWR))
                # Near this rank's core, and now: a later lack of memory would be a SIGBUS.
                os.posix_fallocate(file, team.rank * row, row)
                pages = mmap.mmap(file, team.size * row)
        if team.any(pages is None) or pages is None:
            return None
        return np.frombuffer(pages, np.uint8).reshape(team.size, row)
