// The top-hat window W(x) = 3 (sin x - x cos x) / x^3, computed in vectors for any cell shape.
//
// With x = n pi + r and |r| <= pi / 2, the numerator is (-1)^n (r^3 g(r) - n pi cos r), where
// g(r) = (sin r - r cos r) / r^3. Both are short series in r^2, and nothing cancels at small x.

template <class T> struct TopHat {
    static constexpr int TERMS = sizeof(T) == 4 ? 7 : 12;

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

    // Replaces each x^2 with sign * W(x).
    static void apply(T* __restrict values, int64_t count, T sign) {
        constexpr double PI = 3.14159265358979323846;
        constexpr T PI_HIGH = 3.140625, PI_LOW = 9.67653589793238462643e-4;  // n * PI_HIGH is exact
        for (int64_t i = 0; i < count; ++i) {
            T squared = values[i] + T(1e-20);
            T x = sizeof(T) == 4 ? T(__builtin_sqrtf(squared)) : T(__builtin_sqrt(squared));
            int turns = int(fused<T>(x, 1 / PI, 0.5));
            T n = turns, r = fused<T>(n, -PI_LOW, fused<T>(n, -PI_HIGH, x)), r2 = r * r;
            T cosine = series.cosine[TERMS - 1], g = series.g[TERMS - 1];
            UNROLL for (int t = TERMS - 2; t >= 0; --t) {
                cosine = fused<T>(cosine, r2, series.cosine[t]);
                g = fused<T>(g, r2, series.g[t]);
            }
            T scale = turns & 1 ? -3 * sign : 3 * sign;
            values[i] = scale * fused<T>(r * r2, g, n * T(-PI) * cosine) / (x * squared);
        }
    }
};
