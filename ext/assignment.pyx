"""Nearest-grid-point assignment in whole numbers, whose sums do not depend on their order.

A tracer travels as a row of (key,) or (key, weight). A key has the number of a strip of the whole mesh in
its upper half, and a cell of that strip in its lower.
"""

import mmap

import numpy as np

from atomic cimport add_to, add_to_short, prefetch
from libc.math cimport fmod
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uintptr_t
from libc.string cimport memset
from libcpp.vector cimport vector
from posix.mman cimport MADV_DONTNEED, madvise


ctypedef fused real_t:
    float
    double

ctypedef fused sum_t:
    int32_t
    int64_t

ctypedef fused mass_t:
    uint16_t
    int32_t
    int64_t
    float

cdef enum:
    PAGE = 128
    AHEAD = 24

PAGE_ROWS = PAGE


cdef inline int64_t nearest_node(double offset, double cell, int64_t n) noexcept nogil:
    cdef double u = offset / cell + 0.5
    if 0 <= u < n:
        return <int64_t>u
    u = fmod(u, n)
    cdef int64_t node = <int64_t>u
    if node > u:
        node -= 1
    return node + n if node < 0 else node


def address(grid, strip_rows, const real_t[:, ::1] positions, const int64_t[::1] weights, const int64_t[::1] owner):
    """The tracers' rows, and the owners of their planes. Those whose owner is negative are left out."""
    cdef double[3] corner = list(grid.corner), cell = list(grid.cellsize)
    cdef int64_t[3] n = list(grid.shape)
    strip_of_y, row_of_y = np.divmod(np.arange(n[1]), strip_rows)
    cdef int64_t[::1] key_of_y = (strip_of_y << 32) + row_of_y * n[2]
    cdef int64_t plane_step = (strip_of_y.max() + 1) << 32, x, y, z
    cdef Py_ssize_t count = positions.shape[0], kept = 0, i
    cdef bint weighted = weights is not None
    result, owners = np.empty((count, 1 + weighted), np.int64), np.empty(count, np.int64)
    cdef int64_t[:, ::1] rows = result
    cdef int64_t[::1] ranks = owners
    with nogil:
        for i in range(count):
            x = nearest_node(positions[i, 0] - corner[0], cell[0], n[0])
            y = nearest_node(positions[i, 1] - corner[1], cell[1], n[1])
            z = nearest_node(positions[i, 2] - corner[2], cell[2], n[2])
            rows[kept, 0], ranks[kept] = x * plane_step + key_of_y[y] + z, owner[x]
            if weighted:
                rows[kept, 1] = weights[i]
            kept += owner[x] >= 0
    return result[:kept], owners[:kept]


cdef class Lists:
    """The tracers of each of a slab's strips, in chains of pages: one for each strip and thread.

    The pages are cut from `cells` and `weights`, which may be None. The first page is never used.
    """

    cdef uint32_t[::1] cells
    cdef int64_t[::1] weights
    cdef int64_t[:, ::1] ends  # by thread and strip
    cdef int64_t[::1] earlier  # by page: the end of the one before it in its chain
    cdef int64_t first_strip, pages
    cdef readonly bint overflowed

    def __init__(self, cells, weights, first_strip, strips, threads):
        self.cells, self.weights, self.first_strip, self.pages = cells, weights, first_strip, 1
        self.ends = np.zeros((threads, strips), np.int64)
        self.earlier = np.zeros(len(cells) // PAGE, np.int64)

    def append(self, Py_ssize_t thread, const int64_t[:, ::1] rows):
        cdef int64_t[::1] ends = self.ends[thread], weights = self.weights
        cdef uint32_t[::1] cells = self.cells
        cdef int64_t first_strip = self.first_strip, strip, end, page
        cdef bint weighted = weights is not None
        cdef Py_ssize_t i
        with nogil:
            for i in range(rows.shape[0]):
                strip = (rows[i, 0] >> 32) - first_strip
                end = ends[strip]
                if end % PAGE == 0:
                    page = add_to(&self.pages, 1, True)
                    if page >= self.earlier.shape[0]:
                        self.overflowed = True
                        break
                    self.earlier[page], end = end, page * PAGE
                cells[end] = <uint32_t>rows[i, 0]
                if weighted:
                    weights[end] = rows[i, 1]
                ends[strip] = end + 1

    def add_up(self, Py_ssize_t strip, sum_t[::1] sums, bint counting):
        """Set `sums` to the weight in each cell of a local strip, or the number of tracers that have any."""
        cdef const uint32_t* cells = &self.cells[0]
        cdef const int64_t* weights = <int64_t*>NULL if self.weights is None else &self.weights[0]
        cdef int64_t thread, start, end, i
        with nogil:
            memset(&sums[0], 0, sums.shape[0] * sizeof(sum_t))
            for thread in range(self.ends.shape[0]):
                end = self.ends[thread, strip]
                while end:
                    start = (end - 1) // PAGE * PAGE
                    for i in range(start, end):
                        sums[cells[i]] += 1 if not weights else (weights[i] != 0) if counting else weights[i]
                    end = self.earlier[start // PAGE]


def deposit(
    const int64_t[:, ::1] rows,
    int64_t first_strip,
    const int64_t[::1] starts,
    int64_t[::1] mass,
    uint16_t[::1] counts,
    bint shared,
):
    """Add to the cells' weights and to their numbers of tracers that have any. Either may be None.

    `starts` has the first cell of each strip from `first_strip` on. Returns the cells whose counts wrapped.
    """
    cdef Py_ssize_t count = rows.shape[0], i
    cdef bint weighing = mass is not None, counting = counts is not None
    cdef vector[int64_t] wrapped
    cdef int64_t cell
    with nogil:
        for i in range(count):
            if i + AHEAD < count:
                cell = starts[(rows[i + AHEAD, 0] >> 32) - first_strip] + <uint32_t>rows[i + AHEAD, 0]
                if weighing:
                    prefetch(&mass[cell], 1)
                if counting:
                    prefetch(&counts[cell], 1)
            cell = starts[(rows[i, 0] >> 32) - first_strip] + <uint32_t>rows[i, 0]
            if weighing:
                add_to(&mass[cell], rows[i, 1], shared)
            if counting and (not weighing or rows[i, 1]) and add_to_short(&counts[cell], 1, shared) == 0xFFFF:
                wrapped.push_back(cell)
    return wrapped


def release(uint8_t[::1] space):
    """Give the whole pages within `space` back to the system, and lose what they hold."""
    cdef uintptr_t page = mmap.PAGESIZE, start = <uintptr_t>&space[0]
    cdef uintptr_t first = (start + page - 1) // page * page, end = (start + space.shape[0]) // page * page
    if first < end:
        with nogil:
            madvise(<void*>first, end - first, MADV_DONTNEED)


def contrast(const mass_t[::1] mass, double scale, real_t[::1] delta):
    """`delta` may lie exactly on `mass`."""
    cdef const mass_t* source = &mass[0]
    cdef real_t* target = &delta[0]
    cdef real_t factor = scale, one = 1
    cdef Py_ssize_t i
    with nogil:
        for i in range(mass.shape[0]):
            target[i] = <real_t>source[i] * factor - one
