"""Grouping rows by the rank that they go to."""

import numpy as np

from libc.stdint cimport int64_t


def tally(const int64_t[::1] ranks, Py_ssize_t size):
    """Like numpy's bincount, which holds the GIL."""
    result = np.zeros(size, np.int64)
    cdef int64_t[::1] counts = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(ranks.shape[0]):
            counts[ranks[i]] += 1
    return result


def place(const int64_t[:, ::1] rows, const int64_t[::1] ranks, starts, int64_t[:, ::1] grouped):
    """Copy the rows for each rank, in order, to `grouped[starts[rank]:]`."""
    cdef int64_t[::1] following = np.array(starts)
    cdef Py_ssize_t width = rows.shape[1], i, row, column
    with nogil:
        for i in range(rows.shape[0]):
            row = following[ranks[i]]
            following[ranks[i]] = row + 1
            for column in range(width):
                grouped[row, column] = rows[i, column]
