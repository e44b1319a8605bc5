"""Witnesses, parents and membership from a sorted list of spheres. See ext/merging/merging.hpp."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp.vector cimport vector

from geometry cimport Mesh, Sphere, mesh_of


cdef extern from "merging/merging.hpp" namespace "pversus" nogil:
    cdef cppclass CSphereList "pversus::SphereList":
        CSphereList(const Mesh&, const Sphere*, int64_t, const vector[double]&) except +
        int64_t witness(int64_t, int64_t) except +
        int64_t holder(int64_t, int64_t, const uint8_t*)
        void cut_planes(int64_t, int64_t, const uint8_t*) except +
        void count_cells(int64_t, int64_t*) except +
        void paint[Label](int64_t, const int64_t*, Label*)


ctypedef fused label_t:
    int32_t
    int64_t


cdef class SphereList:
    cdef CSphereList* spheres

    def __cinit__(self, grid, const Sphere[::1] spheres, vector[double] radii):
        self.spheres = new CSphereList(mesh_of(grid), &spheres[0], spheres.shape[0], radii)

    def __dealloc__(self):
        del self.spheres

    def witnesses(self, const int64_t[::1] indices, const int64_t[::1] allowed, int64_t[::1] cells):
        cdef Py_ssize_t i
        with nogil:
            for i in range(indices.shape[0]):
                cells[i] = self.spheres.witness(indices[i], allowed[i])

    def holders(self, const int64_t[::1] cells, const int64_t[:] before, const uint8_t[::1] is_child):
        cdef Py_ssize_t i
        result = np.empty(cells.shape[0], np.int64)
        cdef int64_t[::1] found = result
        with nogil:
            for i in range(cells.shape[0]):
                found[i] = self.spheres.holder(cells[i], before[i], &is_child[0])
        return result

    def cut_planes(self, slab, const uint8_t[::1] is_child):
        self.spheres.cut_planes(slab.start, slab.stop, &is_child[0])

    def count_cells(self, int64_t x, int64_t[::1] counts):
        with nogil:
            self.spheres.count_cells(x, &counts[0])

    def paint(self, int64_t x, const int64_t[::1] ids, label_t[:, ::1] plane):
        with nogil:
            self.spheres.paint(x, &ids[0], &plane[0, 0])
