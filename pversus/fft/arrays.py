"""Memory for the transforms."""

import mmap
from contextlib import suppress

import numpy as np

BYTE = np.dtype(np.uint8)


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Zeros on a 64-byte boundary, which take no memory until they are written."""
    size = int(np.prod(shape)) * dtype.itemsize
    if size >= 2**22 and hasattr(mmap, "MADV_HUGEPAGE"):
        # A plane's runs lie in thousands of small pages. Not every numpy asks for huge ones for zeros.
        pages = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
        with suppress(OSError):
            pages.madvise(mmap.MADV_HUGEPAGE)
        return np.frombuffer(pages, dtype).reshape(shape)
    space = np.zeros(size + 64, np.uint8)
    start = -space.ctypes.data % 64
    return space[start : start + size].view(dtype).reshape(shape)
