// A copy that does not first read the lines that it overwrites, as memcpy does for all but huge sizes.
#pragma once
#include <cstdint>
#include <cstring>
#if defined(__x86_64__)
#include <emmintrin.h>
#endif

namespace pversus {

inline void stream_copy(char* target, const char* source, int64_t size) {
    int64_t done = 0;
#if defined(__x86_64__)
    // One core draws more from memory in several streams.
    constexpr int64_t LINE = 64, BURST = 4 * LINE, STREAMS = 4;
    const int64_t part = intptr_t(target) % LINE ? 0 : size / (STREAMS * BURST) * BURST;
    done = STREAMS * part;
    for (int64_t first = 0; first < part; first += BURST) {
        for (int64_t start = first; start < done; start += part) {
            for (int64_t i = 0; i < BURST; i += sizeof(__m128i)) {
                const char* from = source + start + i;
                if (i % LINE == 0) __builtin_prefetch((const char*)(intptr_t(from) + 2 * BURST));
                _mm_stream_si128((__m128i*)(target + start + i), _mm_loadu_si128((const __m128i*)from));
            }
        }
    }
    _mm_sfence();
#endif
    std::memcpy(target + done, source + done, size - done);
}

}  // namespace pversus
