"""How many of a ball's nodes lie inside a survey's mask."""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint16_t


cdef extern from *:
    int __builtin_popcount(unsigned) nogil


def count_nodes(grid, slab, const uint16_t[:, :, ::1] outside, const int64_t[:, ::1] centres, const double[::1] radii):
    """Rows of (nodes inside, all nodes) within the slab. `outside` holds the words of a NodeSet.

    Nothing wraps. Nodes beyond the mesh are outside, and go with its first or last plane.
    """
    cdef double[3] cell = list(grid.cellsize)
    cdef int64_t[3] n = list(grid.shape)
    cdef int64_t start = slab.start, stop = slab.stop, reach, across, half, x, z, low, high, word
    cdef double limit, left
    cdef unsigned bits
    cdef Py_ssize_t i
    result = np.zeros((centres.shape[0], 2), np.int64)
    cdef int64_t[:, ::1] counts = result
    with nogil:
        for i in range(centres.shape[0]):
            limit = radii[i] * radii[i] * (1 + 1e-6)
            reach = <int64_t>(sqrt(limit) / cell[0])
            for x in range(centres[i, 0] - reach, centres[i, 0] + reach + 1):
                if not start <= min(max(x, 0), n[0] - 1) < stop:
                    continue
                left = max(limit - ((x - centres[i, 0]) * cell[0]) ** 2, 0.0)
                across = <int64_t>(sqrt(left) / cell[2])
                for z in range(centres[i, 2] - across, centres[i, 2] + across + 1):
                    half = <int64_t>(sqrt(max(left - ((z - centres[i, 2]) * cell[2]) ** 2, 0.0)) / cell[1])
                    counts[i, 1] += 2 * half + 1
                    if not (0 <= x < n[0] and 0 <= z < n[2]):
                        continue
                    low, high = max(centres[i, 1] - half, 0), min(centres[i, 1] + half, n[1] - 1)
                    for word in range(low >> 4, (high >> 4) + 1):
                        bits = (2u << min(high - 16 * word, 15)) - (1u << max(low - 16 * word, 0))
                        counts[i, 0] += __builtin_popcount(bits & ~<unsigned>outside[x - start, word, z])
    return result
