// The in-place transform of a tile, by decimation in time, while the next tile is fetched from memory.
#include "butterflies.hpp"

// The runs that will be loaded next, `stride` bytes apart. Asking for them a few lines at a time between
// butterflies hides the memory's latency behind arithmetic.
template <class T> struct Upcoming {
    static constexpr int RUN_LINES = RUN_ROWS * sizeof(typename Simd<T>::Row) / 64, BURST = 4;
    const char* run = nullptr;
    int64_t stride = 0, runs = 0, line = 0, credit = 0, price = 1;

    inline __attribute__((always_inline)) void advance(int rows_done) {
        for (credit += rows_done * (RUN_LINES / RUN_ROWS); credit >= price && runs > 0; credit -= price) {
            UNROLL for (int i = 0; i < BURST; ++i) __builtin_prefetch(run + (line + i) * 64, 0, 2);
            line += BURST;
            if (line == RUN_LINES) line = 0, run += stride, --runs;
        }
    }
};

template <class T> struct Tile {
    using S = Simd<T>;
    using V = typename S::V;
    using Row = typename S::Row;

    // A twiddle w is stored as (Re w, Re w, -Im w, Im w).
    template <int R, bool TWIDDLED> INLINE void butterfly(Row* rows, int64_t step, const T* twiddles) {
        for (int p = 0; p < S::PARTS; ++p) {
            V x[R];
            UNROLL for (int q = 0; q < R; ++q) {
                x[q] = rows[q * step].part[p];
                if (TWIDDLED && q) {
                    const T* w = twiddles + 4 * (q - 1);
                    x[q] = x[q] * w[0] + S::swap(x[q]) * S::load_pairs(w + 2);
                }
            }
            Butterfly<T, R>::run(x);
            UNROLL for (int q = 0; q < R; ++q) rows[q * step].part[p] = x[q];
        }
    }

    // Joins transforms of length `span` into ones R times as long.
    template <int R>
    static __attribute__((noinline)) void stage(Row* rows, int64_t n, int64_t span, const T* twiddles,
                                                Upcoming<T>& upcoming) {
        Upcoming<T> ahead = upcoming;
        for (Row* block = rows; block < rows + n; block += R * span) {
            ahead.advance(R);
            butterfly<R, false>(block, span, nullptr);
            for (int64_t j = 1; j < span; ++j) {
                ahead.advance(R);
                butterfly<R, true>(block + j, span, twiddles + 4 * (R - 1) * j);
            }
        }
        upcoming = ahead;
    }

    template <int... R>
    INLINE void stage_among(int64_t radix, Row* rows, int64_t n, int64_t span, const T* twiddles,
                            Upcoming<T>& ahead) {
        ((radix == R ? stage<R>(rows, n, span, twiddles, ahead) : void()), ...);
    }

    // The first `stages` stages on `n` rows. Long tiles go depth first, to stay in the first-level cache.
    static void first_stages(const LinePlan& plan, int stages, Row* rows, int64_t n, Upcoming<T>& ahead) {
        int done = 0;
        if (stages > 2 && n * sizeof(Row) > 16384) {
            done = stages - 1;
            int64_t part = n / plan.radices[done];
            for (int64_t start = 0; start < n; start += part) first_stages(plan, done, rows + start, part, ahead);
        }
        const T* twiddles = (const T*)plan.twiddles;
        for (int64_t s = 0, span = 1; s < stages; span *= plan.radices[s++]) {
            if (s >= done)
                stage_among<2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 20, 25>(plan.radices[s], rows, n,
                                                                                        span, twiddles, ahead);
            twiddles += 4 * (plan.radices[s] - 1) * span;
        }
    }

    static void transform(const LinePlan& plan, Row* tile, const Row* next = nullptr, int64_t stride = 0,
                          int64_t runs = 0) {
        if (plan.external) return plan.external(plan.context);
        Upcoming<T> ahead{(const char*)next, stride * int64_t(sizeof(Row)), runs};
        ahead.credit = ahead.price = Upcoming<T>::BURST * plan.stages;
        first_stages(plan, plan.stages, tile, plan.n, ahead);
    }
};
