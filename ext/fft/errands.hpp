// Memory traffic that goes on during a transform, a few cache lines after each butterfly, so that its
// latency is hidden behind the arithmetic.

// Asks for the runs that will be needed next.
template <class T> struct Errands {
    const char* line;
    int64_t gap, run_mask, bytes;  // between runs, within one, and still to ask for

    // `run_bytes` is a power of two, and at least a burst.
    Errands(const void* first = nullptr, int64_t run_bytes = 0, int64_t stride = 0, int64_t runs = 0)
        : line((const char*)first), gap(stride - run_bytes), run_mask(run_bytes - 1), bytes(runs * run_bytes) {}

    // After a butterfly of radix R. Three stages get through about a tile's worth. With AVX2 it pays to be
    // done sooner, and a plan of two large radices would otherwise fall short.
    template <int R> inline __attribute__((always_inline)) void advance() {
        constexpr int BURST = (R <= 3 ? 1 : R <= 7 ? 2 : R <= 14 ? 4 : 8) * sizeof(typename Simd<T>::Row);
        constexpr int BURSTS = VECTOR_BYTES == 32 && ((R > 8 && R <= 14) || R > 16) ? 2 : 1;
        for (int burst = 0; burst < BURSTS && bytes > 0; ++burst) {
            UNROLL for (int i = 0; i < BURST; i += 64) __builtin_prefetch(line + i, 0, 2);
            line += BURST, bytes -= BURST;
            if ((-bytes & run_mask) < BURST) line += gap;
        }
    }
};
