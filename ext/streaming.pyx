"""Copying past the cache."""

from libc.stdint cimport int64_t, uint8_t


cdef extern from "streaming/streaming.hpp" namespace "pversus" nogil:
    void stream_copy(char*, const char*, int64_t)


def copy(uint8_t[::1] target, const uint8_t[::1] source):
    """Fastest if `target` starts on a 64-byte boundary. Any core that is then told so sees the new bytes."""
    if target.shape[0] != source.shape[0]:
        raise ValueError(f"cannot copy {source.shape[0]} bytes to {target.shape[0]}")
    if target.shape[0]:
        with nogil:
            stream_copy(<char*>&target[0], <const char*>&source[0], target.shape[0])
