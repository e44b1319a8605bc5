"""Adding to whole numbers that several threads may share."""

from libc.stdint cimport int64_t, uint16_t


cdef extern from *:
    """
    // Returns the old value. A locked addition is several times slower, so a lone thread goes without.
    template <typename T>
    inline T add_to(T* target, T amount, bool shared) {
        if (shared) return __atomic_fetch_add(target, amount, __ATOMIC_RELAXED);
        const T old = *target;
        *target = static_cast<T>(old + amount);
        return old;
    }
    """
    int64_t add_to "add_to<int64_t>"(int64_t* target, int64_t amount, bint shared) nogil
    uint16_t add_to_short "add_to<uint16_t>"(uint16_t* target, uint16_t amount, bint shared) nogil
    void prefetch "__builtin_prefetch"(const void* address, int for_writing) nogil
