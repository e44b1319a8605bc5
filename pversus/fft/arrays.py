"""Memory for the transforms: a rank's own, or shared by all the ranks of a team on one node."""

import mmap
import os
from contextlib import ExitStack, suppress

import numpy as np

from ..parallel.team import Team

SHARING = "PVERSUS_SHARED_MEMORY"


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Zeros on a 64-byte boundary, which take no memory until they are written."""
    size = int(np.prod(shape)) * dtype.itemsize
    if size >= 2**24 and hasattr(mmap, "MADV_HUGEPAGE"):
        # A plane's runs lie in thousands of small pages. Not every numpy asks for huge ones for zeros.
        pages = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
        with suppress(OSError):
            pages.madvise(mmap.MADV_HUGEPAGE)
        return np.frombuffer(pages, dtype).reshape(shape)
    space = np.zeros(size + 64, np.uint8)
    start = -space.ctypes.data % 64
    return space[start : start + size].view(dtype).reshape(shape)


def shared_bytes(team: Team, sizes: np.ndarray) -> np.ndarray | None:
    """One array that every rank maps, with a part of `sizes[rank]` for each; None if any cannot. Collective.

    It is a Linux file without a name. Unlike an MPI window it needs no collective call to free it and no room
    in /dev/shm, and a killed job leaves nothing behind.
    """
    wanted = hasattr(os, "memfd_create") and os.environ.get(SHARING) != "0"
    size, start = int(sizes.sum()), int(sizes[: team.rank].sum())
    with ExitStack() as files:
        offer = None
        if team.is_root and wanted:
            with suppress(OSError):
                name = f"pversus-{os.urandom(16).hex()}"
                files.callback(os.close, file := os.memfd_create(name))
                os.ftruncate(file, size)
                offer = f"/proc/{os.getpid()}/fd/{file}", name
        offer, pages = team.broadcast(offer), None
        with suppress(OSError):
            # On another node, or in another container, the path is absent or some other file's.
            if wanted and offer and offer[1] in os.readlink(offer[0]):
                files.callback(os.close, file := os.open(offer[0], os.O_RDWR))
                pages = mmap.mmap(file, size)
        if team.any(pages is None) or pages is None:
            return None
        allocated = False
        with suppress(OSError):  # near this rank's core, and now: a later lack of memory would be a SIGBUS
            os.posix_fallocate(file, start, max(1, int(sizes[team.rank])))
            allocated = True
        return None if team.any(not allocated) else np.frombuffer(pages, np.uint8)
