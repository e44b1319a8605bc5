"""Picking out the occupied ones among evenly spaced nodes."""

from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t
from libcpp.vector cimport vector

ctypedef fused mass_t:
    int32_t
    float
    int64_t
    double
    uint16_t
    uint32_t


def occupied(const mass_t[::1] mass, int64_t first, int64_t step):
    """Pairs of doubles, a cell and its mass, at the multiples of `step`. `mass` starts at cell `first`."""
    cdef vector[double] pairs
    cdef int64_t i = (step - first % step) % step
    with nogil:
        while i < mass.shape[0]:
            if mass[i] != 0:
                pairs.push_back(<double>(first + i))
                pairs.push_back(<float>mass[i])  # some ranks may hold it in single precision only
            i += step
    return (<char*>pairs.data())[: pairs.size() * sizeof(double)] if pairs.size() else b""
