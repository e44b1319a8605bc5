// The top-hat window W(x) = 3 (sin x - x cos x) / x^3, computed in vectors for any cell shape.
//
// With x = n pi + r and |r| <= pi / 2, the numerator is (-1)^n (r^3 g(r) - n pi cos r), where
// g(r) = (sin r - r cos r) / r^3. Both are short series in r^2, and nothing cancels at small x.

template <class T> struct TopHat {
    using S = Simd<T>;
    using V = typename S::V;
    static constexpr int TERMS = sizeof(T) == 4 ? 7 : 12, CHAINS = 4, STEP = CHAINS * S::LANES;
    static constexpr double PI = 3.14159265358979323846;

    struct Series {
        T cosine[TERMS], g[TERMS];
        constexpr Series() : cosine(), g() {
            double term = 1;
            for (int i = 0; i < TERMS; ++i) {
                cosine[i] = term;
                g[i] = term / ((2 * i + 1) * (2 * i + 3));
                term /= -(2 * i + 1) * (2 * i + 2);
            }
        }
    };
    static constexpr Series series{};

    // sign * W(x) for x^2 = across[line] + k^2 * unit, in rows of k from 0. `rows` is rounded up to whole batches.
    // It calls `meanwhile` twice for each STEP of values.
    template <class Chore>
    INLINE void fill(T* __restrict values, int rows, const T* across, T unit, T sign, Chore meanwhile) {
        constexpr T PI_HIGH = 3.140625, PI_LOW = 9.67653589793238462643e-4;  // n * PI_HIGH is exact
        T k[WINDOW_BATCH], rest[WINDOW_BATCH];
        for (int i = 0; i < WINDOW_BATCH; ++i) k[i] = i / ROW_LINES;
        for (int i = 0; i < WINDOW_BATCH; i += ROW_LINES) std::copy_n(across, ROW_LINES, rest + i);
        // Two loops, since one long chain of dependent steps would leave the processor idle.
        for (int first = 0; first < rows; first += WINDOW_BATCH / ROW_LINES, values += WINDOW_BATCH) {
            alignas(V) T cube[WINDOW_BATCH], r[WINDOW_BATCH], n[WINDOW_BATCH], scale[WINDOW_BATCH];
            ROLLED for (int64_t start = 0; start < WINDOW_BATCH; start += STEP) {
                meanwhile();
                for (int64_t j = 0; j < STEP; ++j) {
                    const int64_t i = start + j;
                    const T squared = rest[i] + (k[i] + first) * (k[i] + first) * unit + T(1e-20);
                    const T x = sizeof(T) == 4 ? T(__builtin_sqrtf(squared)) : T(__builtin_sqrt(squared));
                    const int turns = int(fused<T>(x, 1 / PI, 0.5));
                    n[i] = turns, cube[i] = x * squared, scale[i] = turns & 1 ? -3 * sign : 3 * sign;
                    r[i] = fused<T>(n[i], -PI_LOW, fused<T>(n[i], -PI_HIGH, x));
                }
            }
            ROLLED for (int i = 0; i < WINDOW_BATCH / S::LANES; i += CHAINS) {
                meanwhile();
                finish((V*)values + i, (V*)r + i, (V*)n + i, (V*)scale + i, (V*)cube + i);
            }
        }
    }

    // The series of several vectors in step, for the same reason.
    INLINE void finish(V* values, const V* r, const V* n, const V* scale, const V* cube) {
        V r2[CHAINS], cosine[CHAINS], g[CHAINS];
        UNROLL for (int c = 0; c < CHAINS; ++c)
            r2[c] = r[c] * r[c], cosine[c] = V{} + series.cosine[TERMS - 1], g[c] = V{} + series.g[TERMS - 1];
        UNROLL for (int t = TERMS - 2; t >= 0; --t) UNROLL for (int c = 0; c < CHAINS; ++c) {
            cosine[c] = S::multiply_add(cosine[c], r2[c], V{} + series.cosine[t]);
            g[c] = S::multiply_add(g[c], r2[c], V{} + series.g[t]);
        }
        UNROLL for (int c = 0; c < CHAINS; ++c)
            values[c] = scale[c] * S::multiply_add(r[c] * r2[c], g[c], n[c] * T(-PI) * cosine[c]) / cube[c];
    }
};
