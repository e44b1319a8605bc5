"""Sky to Cartesian positions. The C library's sine, unlike numpy's, is the same at any vector width."""

import numpy as np

from libc.math cimport M_PI, cos, sin


ctypedef fused real_t:
    float
    double


def cartesian(const real_t[:, ::1] angles, const double[::1] distances):
    """From rows that start with RA and Dec in degrees."""
    result = np.empty((angles.shape[0], 3))
    cdef double[:, ::1] out = result
    cdef double ra, dec, across
    cdef Py_ssize_t i
    with nogil:
        for i in range(angles.shape[0]):
            ra, dec = <double>angles[i, 0] * (M_PI / 180), <double>angles[i, 1] * (M_PI / 180)
            across = distances[i] * cos(dec)
            out[i, 0], out[i, 1], out[i, 2] = across * cos(ra), across * sin(ra), distances[i] * sin(dec)
    return result
