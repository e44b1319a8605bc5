# cython: initializedcheck=False
"""Adding a stream of points to the shells of many spheres.

The spheres are indexed, not the points, so the cost does not depend on how the stream is cut up.
"""

from cython cimport floating
from libc.math cimport floor, sqrt
from libc.stdint cimport int32_t, int64_t
from libcpp.vector cimport vector

cdef enum:
    GUESSES = 2048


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


def tally(const double[:, ::1] points, const int64_t[:] weights, const double[::1] cell,
          int64_t[:, :, ::1] mesh):
    """Add each folded point's weight (1 if `weights` is None) to the cell of `mesh` that it lies in."""
    cdef Py_ssize_t row, axis
    cdef int64_t[3] at
    cdef bint weighted = weights is not None
    if points.shape[1] < 3 or (weighted and weights.shape[0] != points.shape[0]):
        raise ValueError("points and weights do not match")
    with nogil:
        for row in range(points.shape[0]):
            for axis in range(3):
                at[axis] = max(0, min(<int64_t> (points[row, axis] / cell[axis]), mesh.shape[axis] - 1))
            mesh[at[0], at[1], at[2]] += weights[row] if weighted else 1


cdef struct Sphere:
    double x, y, z, inverse_scale2


cdef struct Hit:
    double length2
    int32_t member


cdef class ShellIndex:
    """Lists, for each cell of a coarse grid from `low` to `high`, the spheres that reach it.

    `spheres` has rows (x, y, z, scale). Shell j of a sphere is at squared distances in
    (edges2[j-1], edges2[j]], in units of its scale, and shell 0 has no inner limit. Sphere i adds to row
    `rows[i]` of the counts.
    """

    cdef vector[Sphere] spheres
    cdef vector[int64_t] rows, starts
    cdef vector[int32_t] members
    cdef vector[double] edges2
    cdef int32_t guess[GUESSES + 1]
    cdef double low[3]
    cdef double cell[3]
    cdef int64_t shape[3]
    cdef int64_t row_count, longest_list

    def __init__(self, const double[:, ::1] spheres, const int64_t[::1] rows, const double[::1] edges2,
                 low, high, shape):
        cdef Py_ssize_t i, shell = 0, count = spheres.shape[0]
        cdef double outer = sqrt(edges2[edges2.shape[0] - 1])
        if count >= 2**31 or rows.shape[0] != count or spheres.shape[1] != 4:
            raise ValueError("spheres and rows do not match")
        for i in range(3):
            self.low[i], self.shape[i], self.cell[i] = low[i], shape[i], (high[i] - low[i]) / shape[i]
        for i in range(edges2.shape[0]):
            self.edges2.push_back(edges2[i])
        # A shell no further out than the right one, for each step of squared distance.
        for i in range(GUESSES + 1):
            while self.edges2[shell] < self.edges2.back() * (i - 0.01) / <double> GUESSES:
                shell += 1
            self.guess[i] = shell
        for i in range(count):
            self.spheres.push_back(
                Sphere(spheres[i, 0], spheres[i, 1], spheres[i, 2], 1 / (spheres[i, 3] * spheres[i, 3]))
            )
            self.rows.push_back(rows[i])
            self.row_count = max(self.row_count, rows[i] + 1)
        self.starts.resize(self.shape[0] * self.shape[1] * self.shape[2] + 1)
        for i in range(count):
            self.enter(i, &spheres[i, 0], spheres[i, 3] * outer, False)
        for i in range(<Py_ssize_t> self.starts.size()):
            self.longest_list = max(self.longest_list, self.starts[i])
        for i in range(1, <Py_ssize_t> self.starts.size()):
            self.starts[i] += self.starts[i - 1]
        self.members.resize(self.starts.back())
        for i in range(count):
            self.enter(i, &spheres[i, 0], spheres[i, 3] * outer, True)

    cdef void enter(self, int32_t sphere, const double *centre, double reach, bint store) noexcept nogil:
        """Count the sphere in its cells or, once `starts` holds the lists' ends, store it from the back."""
        cdef int64_t first[3]
        cdef int64_t last[3]
        cdef int64_t axis, i, j, k, cell
        cdef double left
        reach *= 1 + 1e-6  # rounding must not hide a point that the exact test would count
        for axis in range(3):
            first[axis] = <int64_t> max(floor((centre[axis] - reach - self.low[axis]) / self.cell[axis]), 0.0)
            last[axis] = <int64_t> min(
                floor((centre[axis] + reach - self.low[axis]) / self.cell[axis]), self.shape[axis] - 1.0
            )
        for i in range(first[0], last[0] + 1):
            for j in range(first[1], last[1] + 1):
                left = reach * reach - self.gap2(centre, 0, i) - self.gap2(centre, 1, j)
                for k in range(first[2], last[2] + 1):
                    if self.gap2(centre, 2, k) <= left:
                        cell = (i * self.shape[1] + j) * self.shape[2] + k
                        if store:
                            self.starts[cell] -= 1
                            self.members[self.starts[cell]] = sphere
                        else:
                            self.starts[cell] += 1

    cdef inline double gap2(self, const double *centre, int axis, int64_t index) noexcept nogil:
        cdef double offset = centre[axis] - self.low[axis] - index * self.cell[axis]
        cdef double gap = max(-offset, offset - self.cell[axis], 0.0)
        return gap * gap

    cdef inline int64_t cell_of(self, const double *point) noexcept nogil:
        cdef int64_t axis, cell = 0
        cdef double along
        for axis in range(3):
            along = (point[axis] - self.low[axis]) / self.cell[axis]
            if not 0 <= along < self.shape[axis]:
                return -1
            cell = cell * self.shape[axis] + <int64_t> along
        return cell

    cdef inline Py_ssize_t find(self, const double *point, int64_t first, int64_t last,
                                Hit *hits) noexcept nogil:
        """Those of a list's spheres that hold a point. About half do, so a branch would be mispredicted."""
        cdef Py_ssize_t count = 0
        cdef int64_t entry
        cdef int32_t member
        cdef double x = point[0], y = point[1], z = point[2], length2, outer2 = self.edges2.back()
        cdef const int32_t *members = self.members.data()
        cdef const Sphere *spheres = self.spheres.data()
        cdef const Sphere *sphere
        for entry in range(first, last):
            member = members[entry]
            sphere = &spheres[member]
            length2 = (
                (x - sphere.x) * (x - sphere.x)
                + (y - sphere.y) * (y - sphere.y)
                + (z - sphere.z) * (z - sphere.z)
            )
            hits[count].length2, hits[count].member = length2, member
            count += sphere.inverse_scale2 * length2 <= outer2
        return count

    def add(self, const double[:, ::1] points, const int64_t[:] weights, int64_t[:, :, ::1] counts,
            const double[:, ::1] sights=None):
        """Add each point's weight (1 if `weights` is None) to `counts[row, shell, bin]` of its spheres.

        With `sights`, a unit vector for each sphere, the bins divide the cosine between that and the point
        from -1 to 1. Without, there is one. Threads may call this at once, each with its own counts.
        """
        cdef Py_ssize_t row, hit, count = points.shape[0], shells = counts.shape[1], bins = counts.shape[2]
        cdef int64_t cell, weight = 1
        cdef int32_t member, shell, slot = 0
        cdef bint weighted = weights is not None, angular = sights is not None
        cdef double distance2, along, to_guess = <double> GUESSES / self.edges2.back(), half = bins / 2.0
        cdef const double *point
        cdef const double *edges2 = self.edges2.data()
        cdef const int64_t *rows = self.rows.data()
        cdef const Sphere *spheres = self.spheres.data()
        cdef const Sphere *sphere
        cdef vector[int64_t] first, last
        cdef vector[Hit] hits
        if counts.shape[0] < self.row_count or shells != <Py_ssize_t> self.edges2.size() or bins < 1:
            raise ValueError("counts does not match the spheres and their shells")
        if points.shape[1] < 3 or (weighted and weights.shape[0] != count):
            raise ValueError("points and weights do not match")
        if angular and (sights.shape[0] != <Py_ssize_t> self.spheres.size() or sights.shape[1] != 3):
            raise ValueError("sights does not match the spheres")
        first.resize(count)
        last.resize(count)
        hits.resize(self.longest_list)
        with nogil:
            # In a loop of their own, the cache misses of these look-ups overlap.
            for row in range(count):
                cell = self.cell_of(&points[row, 0])
                if cell >= 0:
                    first[row], last[row] = self.starts[cell], self.starts[cell + 1]
            for row in range(count):
                point = &points[row, 0]
                if weighted:
                    weight = weights[row]
                for hit in range(self.find(point, first[row], last[row], hits.data())):
                    member = hits[hit].member
                    sphere = &spheres[member]
                    distance2 = sphere.inverse_scale2 * hits[hit].length2
                    shell = self.guess[<int32_t> (distance2 * to_guess)]
                    while distance2 > edges2[shell]:
                        shell += 1
                    if angular:
                        along = (
                            (point[0] - sphere.x) * sights[member, 0]
                            + (point[1] - sphere.y) * sights[member, 1]
                            + (point[2] - sphere.z) * sights[member, 2]
                        )
                        # A point at the centre has the cosine 0.
                        slot = <int32_t> (along / sqrt(max(hits[hit].length2, 1e-300)) * half + half)
                        slot = min(slot, <int32_t> bins - 1)
                    counts[rows[member], shell, slot] += weight
