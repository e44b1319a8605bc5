// Backward transforms short enough to stay in registers.
#include "complex.hpp"

// exp(2 pi i k / N), known at compile time.
template <int N> struct Roots {
    double re[N], im[N];
    constexpr Roots() : re(), im() {
        for (int k = 0; k < N; ++k) {
            long double angle = 6.283185307179586476925286766559L * (2 * k > N ? k - N : k) / N;
            long double term = 1, sums[2] = {0, 0};
            for (int power = 0; power < 40; ++power) {
                sums[power % 2] += power % 4 < 2 ? term : -term;
                term *= angle / (power + 1);
            }
            re[k] = sums[0], im[k] = sums[1];
        }
    }
};

// The factor to split off: all of the smallest prime's power if another prime remains, since coprime
// factors need no twiddles. A prime gives itself.
constexpr int first_factor(int n) {
    int prime = 2, power = 1;
    while (n % prime) ++prime;
    while (n % (power * prime) == 0) power *= prime;
    return power < n ? power : n > 4 && prime == 2 ? 4 : prime;
}

// Takes input q from `in(q)`, and gives output k to `out(k, value)` once all are taken. Values are asked for
// late and given away early, since split ones are too many for the registers.
template <class T, int N> struct Butterfly {
    using Z = Complex<T>;
    static constexpr int A = first_factor(N), B = N / A;
    static constexpr Roots<N> roots{};

    template <class In, class Out> INLINE void run(In in, Out out) {
        if constexpr (N == 2) {
            const Z a = in(0), b = in(1);
            out(1, a - b), out(0, a + b);
        } else if constexpr (N == 4) {
            const Z a = in(0), c = in(2), even = a + c, real = a - c;
            const Z b = in(1), d = in(3), odd = b + d, imaginary = b - d;
            out(2, even - odd), out(0, even + odd);
            out(1, real.plus_i(1, imaginary)), out(3, real.plus_i(-1, imaginary));
        } else if constexpr (A == N) {
            odd_prime(in, out);
        } else {
            composite(in, out);
        }
    }

    template <class In, class Out> INLINE void odd_prime(In in, Out out) {
        constexpr int HALF = N / 2;
        Z sum[HALF + 1], difference[HALF + 1];
        UNROLL for (int j = 1; j <= HALF; ++j) {
            const Z a = in(j), b = in(N - j);
            sum[j] = a + b, difference[j] = a - b;
        }
        const Z first = in(0);
        Z total = first;
        UNROLL for (int j = 1; j <= HALF; ++j) total = total + sum[j];
        out(0, total);
        UNROLL for (int k = 1; k <= HALF; ++k) {
            Z even = first, odd = difference[1].times_i(roots.im[k]);
            UNROLL for (int j = 1; j <= HALF; ++j) {
                even = even.plus(roots.re[j * k % N], sum[j]);
                if (j > 1) odd = odd.plus_i(roots.im[j * k % N], difference[j]);
            }
            out(k, even + odd), out(N - k, even - odd);
        }
    }

    // Good-Thomas for coprime factors, else Cooley-Tukey.
    static constexpr bool COPRIME = A % B && B % A;
    static constexpr int input(int a, int b) { return COPRIME ? (a * B + b * A) % N : a * B + b; }
    struct Outputs {
        int of[A][B];
        constexpr Outputs() : of() {
            for (int k = 0; k < N; ++k) of[k % A][COPRIME ? k % B : k / A] = k;
        }
    };
    static constexpr Outputs outputs{};

    template <class In, class Out> INLINE void composite(In in, Out out) {
        Z table[A][B];
        // Transforms a column of the table, and passes its first output straight to the first row.
        const auto column = [&](int b) INLINED {
            Z first;
            const auto keep = [&](int a, Z value) INLINED {
                (a ? table[a][b] : first) = COPRIME ? value : turned(value, a * b);
            };
            Butterfly<T, A>::run([&](int a) INLINED { return in(input(a, b)); }, keep);
            return first;
        };
        Butterfly<T, B>::run(column, [&](int b, Z value) INLINED { out(outputs.of[0][b], value); });
        UNROLL for (int a = 1; a < A; ++a) {
            Butterfly<T, B>::run([&](int b) INLINED { return table[a][b]; },
                                 [&](int b, Z value) INLINED { out(outputs.of[a][b], value); });
        }
    }

    INLINE Z turned(Z a, int k) {
        if (k == 0) return a;
        if (4 * k == N) return a.times_i(1);
        return (a * T(roots.re[k])).plus_i(roots.im[k], a);
    }
};
