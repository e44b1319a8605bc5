from libc.stdint cimport int64_t


cdef extern from "geometry.hpp" namespace "pversus" nogil:
    cdef struct Sphere:
        int64_t level
        double value
        int64_t cell

    cdef struct Mesh:
        int64_t n[3]
        double cell[3]


cdef inline Mesh mesh_of(grid) except *:
    cdef Mesh mesh
    mesh.n = list(grid.shape)
    mesh.cell = list(grid.cellsize)
    return mesh
