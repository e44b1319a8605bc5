"""Cloud-in-cell assignment in whole numbers, and read-out.

A row starts with a position in cells, within [0, nmesh). A mesh holds a slab's planes and the one after.
"""

import numpy as np

from atomic cimport add_to, prefetch
from libc.math cimport floor
from libc.stdint cimport int64_t


ctypedef fused real_t:
    float
    double


cdef enum:
    AHEAD = 8


cdef struct Cloud:
    int64_t node[3][2]
    double share[3][2]


cdef inline Cloud cloud_at(const double* position, int64_t first_plane, int64_t ny, int64_t nz) noexcept nogil:
    cdef Cloud cloud
    cdef int axis
    for axis in range(3):
        cloud.node[axis][0] = <int64_t>position[axis]
        cloud.node[axis][1] = cloud.node[axis][0] + 1
        cloud.share[axis][1] = position[axis] - cloud.node[axis][0]
        cloud.share[axis][0] = 1 - cloud.share[axis][1]
    cloud.node[0][0] -= first_plane
    cloud.node[0][1] -= first_plane
    if cloud.node[1][1] == ny:
        cloud.node[1][1] = 0
    if cloud.node[2][1] == nz:
        cloud.node[2][1] = 0
    return cloud


cdef inline void prefetch_cloud(
    const char* mesh, const Py_ssize_t* strides, const double* position, int64_t first_plane
) noexcept nogil:
    """Where the cloud wraps, this asks for the wrong lines, which does no harm."""
    mesh += (<int64_t>position[0] - first_plane) * strides[0]
    mesh += <int64_t>position[1] * strides[1] + <int64_t>position[2] * strides[2]
    prefetch(mesh, 0)
    prefetch(mesh + strides[1], 0)
    prefetch(mesh + strides[0], 0)
    prefetch(mesh + strides[0] + strides[1], 0)


def in_cells(grid, const real_t[:, ::1] positions, Py_ssize_t columns):
    """Rows of so many columns, with the wrapped positions in the first three."""
    cdef double[3] corner = list(grid.corner), cell = list(grid.cellsize), n = list(grid.shape)
    result = np.empty((positions.shape[0], columns))
    cdef double[:, ::1] rows = result
    cdef Py_ssize_t i, axis
    cdef double u
    with nogil:
        for i in range(positions.shape[0]):
            for axis in range(3):
                u = (positions[i, axis] - corner[axis]) / cell[axis]
                if not 0 <= u < n[axis]:
                    u -= floor(u / n[axis]) * n[axis]
                rows[i, axis] = u if 0 <= u < n[axis] else 0  # rounding can give n itself
    return result


def deposit(int64_t[:, :, ::1] mass, const double[:, ::1] rows, int64_t first_plane, bint shared):
    """The fourth column is the weight, in the mesh's units. `shared` says that other threads are adding too."""
    cdef Cloud c
    cdef Py_ssize_t i, x, y, z
    cdef int64_t amount
    with nogil:
        for i in range(rows.shape[0]):
            if i + AHEAD < rows.shape[0]:
                prefetch_cloud(<const char*>&mass[0, 0, 0], mass.strides, &rows[i + AHEAD, 0], first_plane)
            c = cloud_at(&rows[i, 0], first_plane, mass.shape[1], mass.shape[2])
            for x in range(2):
                for y in range(2):
                    for z in range(2):
                        amount = <int64_t>(rows[i, 3] * c.share[0][x] * c.share[1][y] * c.share[2][z])
                        add_to(&mass[c.node[0][x], c.node[1][y], c.node[2][z]], amount, shared)


def read(const real_t[:, :, ::1] mesh, const double[:, ::1] rows, int64_t first_plane):
    result = np.zeros(rows.shape[0])
    cdef double[::1] values = result
    cdef Cloud c
    cdef Py_ssize_t i, x, y, z
    with nogil:
        for i in range(rows.shape[0]):
            if i + AHEAD < rows.shape[0]:
                prefetch_cloud(<const char*>&mesh[0, 0, 0], mesh.strides, &rows[i + AHEAD, 0], first_plane)
            c = cloud_at(&rows[i, 0], first_plane, mesh.shape[1], mesh.shape[2])
            for x in range(2):
                for y in range(2):
                    for z in range(2):
                        values[i] += (
                            mesh[c.node[0][x], c.node[1][y], c.node[2][z]]
                            * c.share[0][x] * c.share[1][y] * c.share[2][z]
                        )
    return result
