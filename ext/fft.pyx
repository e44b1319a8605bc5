"""The passes of the distributed transform, on one rank's arrays. ext/fft/interface.hpp has the terms."""

import numpy as np

from pversus.fft.arrays import aligned

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int64_t, uint16_t
from libc.string cimport memcpy
from libcpp.vector cimport vector


cdef extern from "fft/interface.hpp" namespace "pversus" nogil:
    cdef struct LinePlan:
        int64_t n
        int stages
        const int64_t* radices
        const void* twiddles
        const int64_t* order
        void (*external)(void*) noexcept nogil
        void* context

    cdef struct Zone:
        char* work
        int64_t first_block, blocks, run_bytes, group_stride
        const int64_t* y_offset
        const int64_t* ky_offset_of_row

    cdef cppclass Slab:
        Zone exact, packed
        int64_t y_blocks, z_blocks
        const int64_t* ky_of_slot
        double k_unit[3]
        const int64_t* kx_of_row
        const int64_t* packed_kx_of_row
        const int64_t* window_of_row
        float* x_scales
        float* y_scales
        float* z_scales
        const int64_t* row_of_kz
        const int64_t* y_offset_of_row
        const int64_t* ky_offset

    cdef struct Workspace:
        LinePlan x, y, z
        void* tile
        void* windows
        void* held_tiles
        int64_t* x_offset

    cdef struct Round:
        char* spectrum
        int64_t first_group
        char* own
        char* buffer
        int64_t own_start, own_stop
        const int64_t* offset
        const int64_t* stride
        float* scales

    cdef struct PlaneBlock:
        int64_t x, z_block

    cdef struct Candidate:
        double value
        int64_t cell

    cdef struct Scan:
        double floor, ceiling
        const uint16_t* blocked
        int64_t first_cell
        vector[Candidate]* found

    cdef cppclass Kernels:
        void transform_tile(const Workspace&)
        void forward_z(const Workspace&, const Slab&, int64_t, int64_t, int64_t, const void*)
        void forward_y(const Workspace&, const Slab&, PlaneBlock, PlaneBlock)
        void forward_x(const Workspace&, const Slab&, const Round&, int64_t, int64_t)
        void inverse_x(const Workspace&, const Slab&, const Round&, int64_t, int64_t, double, double)
        void inverse_y(const Workspace&, const Slab&, PlaneBlock, PlaneBlock)
        void inverse_z(const Workspace&, const Slab&, int64_t, int64_t, int64_t, void*)
        void scan_z(const Workspace&, const Slab&, int64_t, int64_t, int64_t, const Scan&) except +

    const int WINDOWS, HELD_TILES, PACKED_ROW_BYTES, RUN_ROWS
    bint all_blocked(const uint16_t*, int64_t)
    int64_t window_size(int64_t)
    int widest_vector_bytes()
    Kernels choose_kernels(int, bint)


CANDIDATE = np.dtype([("value", np.float64), ("cell", np.int64)])
WIDEST_VECTOR_BYTES = widest_vector_bytes()


cdef void* address(array) except? NULL:
    """Of a C-contiguous array, which the caller keeps alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef void* start = view.buf
    PyBuffer_Release(&view)
    return start


cdef void call_external(void* function) noexcept with gil:
    (<object>function)()


cdef LinePlan line_plan(plan, external) except *:
    cdef LinePlan line
    line.n, line.stages = len(plan.order), len(plan.radices)
    line.radices = <int64_t*>address(plan.radices)
    line.twiddles = address(plan.twiddles)
    line.order = <int64_t*>address(plan.order)
    line.external = NULL
    if external is not None:
        line.external = call_external
    line.context = <void*>external
    return line


cdef class RoundView:
    """This rank's groups of one round of the transpose."""

    cdef Round round
    cdef object arrays

    def __init__(self, first_group, own, buffer, own_planes, offset, stride):
        self.arrays = own, buffer, offset, stride
        self.round.first_group = first_group
        self.round.own, self.round.buffer = <char*>address(own), <char*>address(buffer)
        self.round.own_start, self.round.own_stop = own_planes.start, own_planes.stop
        self.round.offset, self.round.stride = <int64_t*>address(offset), <int64_t*>address(stride)

    cdef Round of(self, modes, scales) except *:
        cdef Round round = self.round
        round.spectrum, round.scales = <char*>address(modes), <float*>address(scales)
        return round


cdef class SlabView:
    """A rank's work array. `zones` are rows of first block, blocks, run's bytes, group's stride and array."""

    cdef Slab slab
    cdef int64_t planes
    cdef list arrays
    cdef readonly object x_scales, y_scales, slot_of_row
    cdef public int64_t y_tiles_done
    """Of the inverse y pass, counted through the planes and then the blocks of kz."""

    def __init__(self, plans, ky_of_slot, k_unit, planes, zones):
        self.planes, self.arrays = planes, [zones]
        self.slab.y_blocks = (len(ky_of_slot) + RUN_ROWS - 1) // RUN_ROWS
        self.slab.z_blocks = len(plans[2].order) // 16 + 1
        self.slab.ky_of_slot, self.slab.k_unit = <int64_t*>self.keep(ky_of_slot), list(k_unit)
        self.slot_of_row = np.argsort(plans[1].order[ky_of_slot])
        self.slab.exact, self.slab.packed = self.zone(zones[0]), self.zone(zones[1])

        kx, row_bytes = np.argsort(plans[0].order), self.slab.exact.run_bytes // RUN_ROWS
        self.slab.kx_of_row = <int64_t*>self.keep(kx * row_bytes)
        self.slab.packed_kx_of_row = <int64_t*>self.keep(kx * PACKED_ROW_BYTES)
        self.slab.window_of_row = <int64_t*>self.keep(np.minimum(kx, len(kx) - kx) * (row_bytes // 2))
        y_offset = self.y_offsets(self.slab.exact)
        self.slab.y_offset_of_row = <int64_t*>self.keep(y_offset[np.argsort(plans[1].order)])
        self.slab.ky_offset = <int64_t*>self.keep(y_offset[np.argsort(ky_of_slot)])
        self.slab.row_of_kz = <int64_t*>self.keep(plans[2].order * row_bytes)

        blocks = self.slab.packed.blocks
        self.x_scales = np.zeros((blocks, len(ky_of_slot)), np.float32)
        self.y_scales = np.zeros((planes, blocks), np.float32)
        self.slab.x_scales, self.slab.y_scales = <float*>address(self.x_scales), <float*>address(self.y_scales)
        self.slab.z_scales = <float*>self.keep(np.zeros((planes, self.slab.y_blocks if blocks else 0), np.float32))

    cdef void* keep(self, array) except? NULL:
        self.arrays.append(array)
        return address(array)

    cdef y_offsets(self, const Zone& zone):
        y = np.arange(len(self.slot_of_row))
        return y // RUN_ROWS * zone.group_stride + y % RUN_ROWS * (zone.run_bytes // RUN_ROWS)

    cdef Zone zone(self, row) except *:
        cdef Zone zone
        zone.first_block, zone.blocks, zone.run_bytes, zone.group_stride, work = row
        y_offset = self.y_offsets(zone)
        zone.work, zone.y_offset = <char*>address(work), <int64_t*>self.keep(y_offset)
        zone.ky_offset_of_row = <int64_t*>self.keep(y_offset[self.slot_of_row])
        return zone


cdef class Passes:
    """One thread's kernels. `tile` starts on a 64-byte boundary, as do the slab's and the rounds' arrays."""

    cdef Workspace space
    cdef Kernels kernels
    cdef SlabView view
    cdef object arrays

    def __init__(self, plans, externals, tile, vector_bytes, SlabView view=None):
        nx = len(plans[0].order)
        windows = aligned((WINDOWS, window_size(nx)), tile.real.dtype)
        held_tiles, x_offset = aligned((HELD_TILES, nx | 3, 8), tile.dtype), np.empty(nx, np.int64)
        self.view, self.arrays = view, (plans, tuple(externals), tile, windows, held_tiles, x_offset)
        self.kernels = choose_kernels(min(vector_bytes, WIDEST_VECTOR_BYTES), tile.itemsize == 8)
        self.space.x = line_plan(plans[0], externals[0])
        self.space.y = line_plan(plans[1], externals[1])
        self.space.z = line_plan(plans[2], externals[2])
        self.space.tile, self.space.windows = address(tile), address(windows)
        self.space.held_tiles, self.space.x_offset = address(held_tiles), <int64_t*>address(x_offset)

    def transform_tile(self):
        with nogil:
            self.kernels.transform_tile(self.space)

    def forward_z(self, int64_t x, int64_t start, int64_t stop, plane):
        cdef void* values = address(plane)
        with nogil:
            self.kernels.forward_z(self.space, self.view.slab, x, start, stop, values)

    def forward_y(self, int64_t x, int64_t start, int64_t stop):
        cdef int64_t block
        with nogil:
            for block in range(start, stop):
                self.kernels.forward_y(self.space, self.view.slab, PlaneBlock(x, block), PlaneBlock(x, min(block + 1, stop - 1)))

    def forward_x(self, int64_t start, int64_t stop, RoundView view not None, modes, scales):
        cdef Round round = view.of(modes, scales)
        with nogil:
            self.kernels.forward_x(self.space, self.view.slab, round, start, stop)

    def inverse_x(self, int64_t start, int64_t stop, RoundView view not None, modes, scales, double radius, double sign):
        cdef Round round = view.of(modes, scales)
        with nogil:
            self.kernels.inverse_x(self.space, self.view.slab, round, start, stop, radius, sign)

    def inverse_y(self, int64_t x, int64_t start, int64_t stop):
        """Those of these blocks of kz that are not done yet."""
        with nogil:
            self.along_y(x, start, stop, x)

    cdef void along_y(self, int64_t x, int64_t start, int64_t stop, int64_t next_x) noexcept nogil:
        cdef int64_t block, first = max(start, (self.view.y_tiles_done + self.view.planes - 1 - x) // self.view.planes)
        cdef PlaneBlock following
        for block in range(first, stop):
            following = PlaneBlock(x, block + 1) if block + 1 < stop else PlaneBlock(next_x, first)
            self.kernels.inverse_y(self.space, self.view.slab, PlaneBlock(x, block), following)

    def inverse_y_tiles(self, int64_t start, int64_t stop):
        """Counted as `y_tiles_done` counts them."""
        cdef int64_t tile, following, planes = self.view.planes
        with nogil:
            for tile in range(start, stop):
                following = min(tile + 1, stop - 1)
                self.kernels.inverse_y(
                    self.space,
                    self.view.slab,
                    PlaneBlock(tile % planes, tile // planes),
                    PlaneBlock(following % planes, following // planes),
                )

    def inverse_z(self, int64_t x, int64_t start, int64_t stop, plane):
        cdef void* values = address(plane)
        with nogil:
            self.kernels.inverse_z(self.space, self.view.slab, x, start, stop, values)

    def scan(
        self,
        planes,
        bint y_pass,
        int64_t start,
        int64_t stop,
        double floor,
        double ceiling,
        const uint16_t[:, :, ::1] blocked,
        int64_t first_cell,
    ):
        """The candidates in some blocks of y of local `planes`. `blocked` and `first_cell` are the slab's."""
        cdef vector[Candidate] found
        cdef Scan scan
        cdef int64_t x, first = planes.start, end = planes.stop
        scan.floor, scan.ceiling, scan.found = floor, ceiling, &found
        with nogil:
            for x in range(first, end):
                scan.blocked, scan.first_cell = &blocked[x, 0, 0], first_cell + x * self.space.y.n * self.space.z.n
                if y_pass and not all_blocked(scan.blocked, blocked.shape[1] * blocked.shape[2]):
                    self.along_y(x, 0, self.view.slab.z_blocks, min(x + 1, end - 1))
                self.kernels.scan_z(self.space, self.view.slab, x, start, stop, scan)
        candidates = np.empty(found.size(), CANDIDATE)
        if found.size():
            memcpy(address(candidates), found.data(), found.size() * sizeof(Candidate))
        return candidates
