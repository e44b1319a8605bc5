"""64-bit digests that add up: the sum modulo 2**64 does not depend on who read what, or in which order.

Checkpoints store them, so their values must never change.
"""

from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy


cdef extern from *:
    """
    static inline uint64_t folded_product(uint64_t a, uint64_t b) {
        const unsigned __int128 product = (unsigned __int128)a * b;
        return (uint64_t)product ^ (uint64_t)(product >> 64);
    }
    """
    uint64_t folded_product(uint64_t a, uint64_t b) noexcept nogil

ctypedef fused real_t:
    float
    double


cdef inline uint64_t mixed(uint64_t a, uint64_t b) noexcept nogil:
    return folded_product(a ^ 0x9E3779B97F4A7C15ULL, b ^ 0xD1B54A32D192ED03ULL)


cdef inline uint64_t bits(const void* start, size_t size) noexcept nogil:
    cdef uint64_t result = 0
    memcpy(&result, start, size)
    return result


def of_tracers(const real_t[:, ::1] positions, const double[::1] weights):
    """Of the bits of these rows."""
    cdef bint weighted = weights is not None
    cdef uint64_t total = 0, row
    cdef Py_ssize_t i
    with nogil:
        for i in range(positions.shape[0]):
            row = bits(&positions[i, 0], 8)  # in single precision, both x and y
            if real_t is double:
                row = mixed(row, bits(&positions[i, 1], 8))
            row = mixed(row, bits(&positions[i, 2], sizeof(real_t)))
            total += mixed(row, bits(&weights[i], 8)) if weighted else row
    return total


def of_plane(const uint32_t[::1] words, uint64_t x):
    """Of the bits of the mesh's plane `x`."""
    cdef uint64_t total = 0, place = mixed(x, 0)
    cdef Py_ssize_t i, count = words.shape[0]
    with nogil:
        for i in range(count // 2):
            place += 0x9E3779B97F4A7C15ULL
            total += mixed(bits(&words[2 * i], 8), place)
        if count % 2:
            total += mixed(words[count - 1], x)
    return total
