// The transform of a tile, by decimation in time. The first stage loads it and the last one stores it.
#include "butterflies.hpp"
#include "errands.hpp"
#include "packing.hpp"

template <class T> struct Tile {
    using S = Simd<T>;
    using V = typename S::V;
    using Row = typename S::Row;

    // Tile row r comes from `offset[r]` bytes past `rows`, times the 8 reals `window_offset[r]` bytes past
    // `window` if there is one. Without `rows` the tile is loaded already. Packed rows have a window, or else
    // are multiplied by `scales[r]`.
    struct Source {
        const void* rows = nullptr;
        const int64_t* offset = nullptr;
        const T* window = nullptr;
        const int64_t* window_offset = nullptr;
        bool packed = false;
        const float* scales = nullptr;
    };
    // Output k goes to `offset[k]` bytes past `rows`. Without `rows` it stays in tile row k.
    struct Target {
        void* rows = nullptr;
        const int64_t* offset = nullptr;
        bool past_cache = false;
        V* largest = nullptr;  // raised to the outputs' magnitudes, if they stay in the tile
    };

    // Hides a pointer's origin. Otherwise the compiler keeps one for each leg of a butterfly, and spills them.
    template <class P> INLINE void step(P*& pointer, int64_t by) {
        pointer += by;
        __asm__("" : "+r"(pointer));
    }

    template <int R> INLINE void load(V* x, const Source& from, const Row* tile, int64_t row, int p) {
        if (!from.rows) {
            UNROLL for (int q = 0; q < R; ++q) x[q] = tile[row + q].part[p];
            return;
        }
        const bool packed = Packing<T>::POSSIBLE && from.packed;
        const V* rows = (const V*)from.rows + p;
        const int64_t* offset = from.offset;
        step(offset, row);
        if (from.window) {
            const T* window = from.window + p * S::COMPLEX;
            const int64_t* window_offset = from.window_offset;
            step(window_offset, row);
            if (packed) {
                UNROLL for (int q = 0; q < R; ++q)
                    x[q] = Packing<T>::unpack(shifted(from.rows, offset[q]), p) * S::doubled(shifted(window, window_offset[q]));
            } else {
                UNROLL for (int q = 0; q < R; ++q) x[q] = *shifted(rows, offset[q]) * S::doubled(shifted(window, window_offset[q]));
            }
        } else if (packed) {
            const float* scales = from.scales;
            step(scales, row);
            UNROLL for (int q = 0; q < R; ++q) x[q] = Packing<T>::unpack(shifted(from.rows, offset[q]), p) * T(scales[q]);
        } else {
            UNROLL for (int q = 0; q < R; ++q) x[q] = *shifted(rows, offset[q]);
        }
    }

    // Parts `p` and the K - 1 after it.
    template <int R, int K>
    INLINE void store(const V (*x)[R], const Target& to, Row* tile, int64_t row, int64_t span, int p) {
        if (!to.rows) {
            V* place = &tile[row].part[p];
            UNROLL for (int q = 0; q < R; ++q, step(place, span * S::PARTS)) UNROLL for (int k = 0; k < K; ++k) place[k] = x[k][q];
            if (Packing<T>::POSSIBLE && to.largest) {
                V most{};
                UNROLL for (int q = 0; q < R; ++q) UNROLL for (int k = 0; k < K; ++k) most = Packing<T>::larger(most, x[k][q]);
                *to.largest = Packing<T>::larger(*to.largest, most);
            }
            return;
        }
        V* rows = (V*)to.rows + p;
        const int64_t* offset = to.offset + row;
        if (S::PARTS == 1 && to.past_cache) {
            UNROLL for (int q = 0; q < R; ++q, step(offset, span)) S::stream(shifted(rows, *offset), x[0][q]);
            return;
        }
        UNROLL for (int q = 0; q < R; ++q, step(offset, span)) {
            V* place = shifted(rows, *offset);
            UNROLL for (int k = 0; k < K; ++k) place[k] = x[k][q];
        }
    }

    template <int R>
    static __attribute__((noinline)) void first_stage(const Source from, Row* tile, int64_t start, int64_t stop,
                                                      Errands<T>& errands) {
        Errands<T> ahead = errands;  // in registers
        for (int64_t row = start; row < stop; row += R) {
            ahead.template advance<R>();
            ROLLED for (int p = 0; p < S::PARTS; ++p) {
                V x[R];
                load<R>(x, from, tile, row, p);
                Butterfly<T, R>::run(x);
                UNROLL for (int q = 0; q < R; ++q) tile[row + q].part[p] = x[q];
            }
        }
        errands = ahead;
    }

    // Joins transforms of length `span` into ones R times as long. A twiddle w is (Re w, Re w, -Im w, Im w).
    template <int R>
    static __attribute__((noinline)) void later_stage(const Target to, Row* tile, int64_t start, int64_t stop,
                                                      int64_t span, const T* twiddles, Errands<T>& errands) {
        constexpr int K = R <= 5 && S::PARTS > 1 ? 2 : 1;  // parts that share their twiddles, in registers
        Errands<T> ahead = errands;
        for (int64_t block = start; block < stop; block += R * span) {
            const T* w = twiddles;
            for (int64_t row = block; row < block + span; ++row, w += 4 * (R - 1)) {
                ahead.template advance<R>();
                ROLLED for (int p = 0; p < S::PARTS; p += K) {
                    V x[K][R];
                    const V* place = &tile[row].part[p];
                    UNROLL for (int k = 0; k < K; ++k) x[k][0] = place[k];
                    UNROLL for (int q = 1; q < R; ++q) {
                        step(place, span * S::PARTS);
                        UNROLL for (int k = 0; k < K; ++k) {
                            const V leg = S::in_register(place[k]);
                            x[k][q] = S::multiply_add(S::swap(leg), S::load_pairs(w + 4 * q - 2), leg * w[4 * q - 4]);
                        }
                    }
                    UNROLL for (int k = 0; k < K; ++k) Butterfly<T, R>::run(x[k]);
                    store<R, K>(x, to, tile, row, span, p);
                }
            }
        }
        errands = ahead;
    }

    // The first `stages` stages on some rows. Long tiles go depth first, to stay in the first-level cache.
    template <int... R>
    static void run_stages(const LinePlan& plan, int stages, const Source& from, const Target& to, Row* tile,
                           int64_t start, int64_t stop, Errands<T>& ahead) {
        int done = 0;
        if (stages > 2 && (stop - start) * sizeof(Row) > 16384) {
            done = stages - 1;
            for (int64_t part = (stop - start) / plan.radices[done], row = start; row < stop; row += part)
                run_stages<R...>(plan, done, from, {}, tile, row, row + part, ahead);
        }
        // With powers of two the later stages get through the errands, and the first has cache misses enough.
        Errands<T> none, &first = plan.stages > 2 && !(plan.n & (plan.n - 1)) ? none : ahead;
        const T* twiddles = (const T*)plan.twiddles;
        for (int64_t s = 0, span = 1; s < stages; span *= plan.radices[s++]) {
            const int64_t radix = plan.radices[s];
            const Target target = s + 1 == stages ? to : Target{};
            if (s >= done && s == 0) ((radix == R ? first_stage<R>(from, tile, start, stop, first) : void()), ...);
            if (s >= done && s > 0)
                ((radix == R ? later_stage<R>(target, tile, start, stop, span, twiddles, ahead) : void()), ...);
            twiddles += 4 * (radix - 1) * span;
        }
    }

    static void transform(const LinePlan& plan, Row* tile, const Source& from, const Target& to, Errands<T> ahead) {
        V x;
        for (int64_t row = 0; plan.stages == 0 && from.rows && row < plan.n; ++row)
            for (int p = 0; p < S::PARTS; ++p) load<1>(&x, from, tile, row, p), tile[row].part[p] = x;
        if (plan.external) plan.external(plan.context);
        run_stages<2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 20, 25>(plan, plan.stages, from, to, tile, 0, plan.n, ahead);
        for (int64_t row = 0; plan.stages < 2 && (to.rows || to.largest) && row < plan.n; ++row)
            for (int p = 0; p < S::PARTS; ++p) store<1, 1>((const V(*)[1])&tile[row].part[p], to, tile, row, 1, p);
    }

    // Leaves the outputs in the tile, and returns the smallest scale that they fit.
    static T transform_to_pack(const LinePlan& plan, Row* tile, const Source& from, Errands<T> ahead) {
        V largest{};
        transform(plan, tile, from, {nullptr, nullptr, false, &largest}, ahead);
        return Packing<T>::scale_of(largest);
    }
};
