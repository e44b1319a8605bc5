// Memory traffic that goes on during a transform, a few cache lines after each butterfly, so that its
// latency is hidden behind the arithmetic.

// Asks for the runs that will be needed next, and then for the last of them again, which is cheaper than to stop.
template <class T> struct Errands {
    const char *line, *run_end;
    int64_t run_bytes, stride, runs;
    bool hurried = false;

    // `run_bytes` is a power of two, and at least a burst.
    Errands(const void* first, int64_t run_bytes, int64_t stride, int64_t runs)
        : line((const char*)first), run_end(line + run_bytes), run_bytes(run_bytes), stride(stride), runs(runs) {}
    Errands() : Errands(&IDLE, sizeof IDLE, 0, 0) {}

    // Rows after a butterfly. Three stages get through about a tile's worth, and an even pace is the fastest.
    static constexpr int burst(int radix) { return radix <= 3 ? 1 : radix <= 7 ? 2 : radix <= 14 ? 4 : 8; }

    // A plan of two large radices would fall well short.
    void pace(const LinePlan& plan) {
        const int64_t* r = plan.radices;
        hurried = VECTOR_BYTES == 32 && plan.stages == 2 && burst(r[0]) * r[1] + burst(r[1]) * r[0] < 0.85 * plan.n;
    }

    // `at` stands for `line`, in a register.
    template <int R> INLINED void advance(const char*& at) {
        constexpr int BYTES = burst(R) * sizeof(typename Simd<T>::Row);
        UNROLL for (int i = 0; i < BYTES; i += 64) __builtin_prefetch(at + i, 0, 2);
        at += BYTES;
        if (__builtin_expect(at < run_end, true)) return;
        if (--runs > 0) run_end += stride;
        at = run_end - run_bytes;
    }

private:
    static constexpr typename Simd<T>::Row IDLE[RUN_ROWS]{};
};
