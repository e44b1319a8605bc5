# cython: initializedcheck=False
"""Adding a stream of points to the shells of many spheres. See ext/counting/."""

import numpy as np

from cython cimport floating
from libc.math cimport floor
from libc.stdint cimport int32_t, int64_t, uint64_t
from libcpp.vector cimport vector


cdef extern from "counting/shells.hpp" namespace "pversus" nogil:
    cdef struct Chunk:
        const double *points
        int32_t count, width
        const double *sights
        int64_t *sums

    cdef cppclass CShells "pversus::Shells":
        CShells(const double *, const int64_t *, int64_t, const vector[double] &, int32_t) except +
        void add(const Chunk &) except +


cdef extern from "counting/flows.hpp" namespace "pversus" nogil:
    cdef struct WideSum:
        pass

    const int64_t WIDTH "pversus::Flows::WIDTH"
    const int SUMS "pversus::Flows::SUMS"
    const int *BITS "pversus::Flows::BITS"

    cdef cppclass CFlows "pversus::Flows":
        CFlows(const double *, int64_t, vector[double], const double *) except +
        void add(const double *, int32_t, WideSum *) except +


FLOW_BITS = tuple([BITS[k] for k in range(SUMS)])


def fold(const floating[:, ::1] positions, const double[::1] corner, const double[::1] period,
         double[:, ::1] out):
    """Write `positions - corner` to the first three columns of `out`, wrapped where `period` is not 0."""
    cdef Py_ssize_t row, axis
    cdef double x
    if out.shape[0] != positions.shape[0] or out.shape[1] < 3 or positions.shape[1] != 3:
        raise ValueError("positions and out do not match")
    with nogil:
        for row in range(positions.shape[0]):
            for axis in range(3):
                x = positions[row, axis] - corner[axis]
                if period[axis] > 0 and not 0 <= x < period[axis]:
                    x = min(max(x - period[axis] * floor(x / period[axis]), 0.0), period[axis])
                out[row, axis] = x


def tally(const double[:, ::1] points, const double[::1] cell, int64_t[:, :, ::1] mesh):
    """Add each folded point's weight, as `Shells.add` takes it, to its cell of `mesh`."""
    cdef Py_ssize_t row, axis
    cdef int64_t[3] at
    cdef double[3] inverse = [1 / cell[0], 1 / cell[1], 1 / cell[2]]
    if points.shape[1] < 3:
        raise ValueError("points need three columns")
    with nogil:
        for row in range(points.shape[0]):
            for axis in range(3):
                at[axis] = max(0, min(<int64_t> (points[row, axis] * inverse[axis]), mesh.shape[axis] - 1))
            mesh[at[0], at[1], at[2]] += (<const int64_t *> &points[row, 3])[0] if points.shape[1] > 3 else 1


cdef class Shells:
    """Shells round one or more spheres.

    `spheres` has rows (x, y, z, scale). Shell j of a sphere is at squared distances in
    (edges2[j-1], edges2[j]], in units of its scale, and shell 0 has no inner limit. Sphere i adds to row
    `rows[i]` of the counts.
    """

    cdef CShells *kernel
    cdef Py_ssize_t spheres, rows, shells, bins

    def __cinit__(self, const double[:, ::1] spheres, const int64_t[::1] rows, vector[double] edges2,
                  int32_t bins):
        self.spheres, self.rows, self.shells = spheres.shape[0], np.max(rows) + 1, edges2.size() + 1
        self.bins = bins
        if rows.shape[0] != self.spheres or spheres.shape[1] != 4 or not 0 < self.shells * bins < 2**31:
            raise ValueError("spheres, rows and bins do not match")
        self.kernel = new CShells(&spheres[0, 0], &rows[0], self.spheres, edges2, bins)

    def __dealloc__(self):
        del self.kernel

    def add(self, const double[:, ::1] points, int64_t[:, :, ::1] counts, const double[:, ::1] sights=None):
        """Add each point's weight to `counts[row, shell, bin]` of its spheres.

        The weight is 1, or the int64 in a fourth column. With `sights`, a unit vector for each sphere, the
        bins divide the cosine between that and the point from -1 to 1. Threads may call this at once, each
        with its own counts. Those have one more shell, whose sums mean nothing.
        """
        if counts.shape[0] < self.rows or counts.shape[1] != self.shells or counts.shape[2] != self.bins:
            raise ValueError("counts does not match the spheres and their shells")
        if points.shape[1] < 3 or points.shape[0] >= 2**31:
            raise ValueError("points need three columns, and fewer than 2**31 rows")
        if sights is not None and (sights.shape[0] != self.spheres or sights.shape[1] != 3):
            raise ValueError("sights does not match the spheres")
        cdef Chunk chunk
        chunk.points, chunk.count, chunk.width = &points[0, 0], points.shape[0], points.shape[1]
        chunk.sights = NULL
        if sights is not None:
            chunk.sights = &sights[0, 0]
        chunk.sums = &counts[0, 0, 0]
        with nogil:
            self.kernel.add(chunk)


cdef class Flows:
    """Sums of velocities in shells, stacked round one or more centres. See ext/counting/flows.hpp."""

    cdef CFlows *kernel
    cdef Py_ssize_t shells

    def __cinit__(self, const double[:, ::1] centres, const double[::1] edges2, const double[::1] sight):
        if not centres.shape[0] or centres.shape[1] != 3 or sight.shape[0] != 3:
            raise ValueError("centres and sight need three columns")
        if edges2.shape[0] < 2 or not (np.diff(edges2) >= 0).all() or not 1e-100 < np.max(edges2) < np.inf:
            raise ValueError("edges2 must rise")
        self.shells = edges2.shape[0] - 1
        self.kernel = new CFlows(&centres[0, 0], centres.shape[0], np.asarray(edges2).tolist(), &sight[0])

    def __dealloc__(self):
        del self.kernel

    def add(self, const double[:, ::1] points, uint64_t[:, :, ::1] sums):
        """Add to `sums[shell, sum, limb]`. Threads may call this at once, each with its own sums."""
        if sums.shape[0] != self.shells or sums.shape[1] != SUMS or sums.shape[2] != 3:
            raise ValueError("sums does not match the shells")
        if points.shape[1] != WIDTH or points.shape[0] >= 2**31:
            raise ValueError("points need seven columns, and fewer than 2**31 rows")
        with nogil:
            self.kernel.add(&points[0, 0], points.shape[0], <WideSum *> &sums[0, 0, 0])
