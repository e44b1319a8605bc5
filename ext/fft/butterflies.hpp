// Backward transforms short enough to stay in registers.
#include "vectors.hpp"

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

template <class T, int N> struct Butterfly {
    using S = Simd<T>;
    using V = typename S::V;
    static constexpr int A = first_factor(N), B = N / A;
    static constexpr Roots<N> roots{};

    INLINE void run(V* x) {
        if constexpr (N == 2) {
            V sum = x[0] + x[1];
            x[1] = x[0] - x[1], x[0] = sum;
        } else if constexpr (N == 4) {
            V even = x[0] + x[2], odd = x[1] + x[3], real = x[0] - x[2], swapped = S::swap(x[1] - x[3]);
            x[0] = even + odd, x[1] = S::multiply_add(swapped, S::pairs(-1, 1), real);
            x[2] = even - odd, x[3] = S::multiply_add(swapped, S::pairs(1, -1), real);
        } else if constexpr (A == N) {
            odd_prime(x);
        } else {
            composite(x);
        }
    }

    INLINE void odd_prime(V* x) {
        constexpr int HALF = N / 2;
        V first = x[0], sum[HALF + 1], difference[HALF + 1];
        UNROLL for (int j = 1; j <= HALF; ++j) {
            sum[j] = x[j] + x[N - j];
            difference[j] = S::swap(x[j] - x[N - j]);
            x[0] += sum[j];
        }
        UNROLL for (int k = 1; k <= HALF; ++k) {
            V even = first, odd{};
            UNROLL for (int j = 1; j <= HALF; ++j) {
                T re = roots.re[j * k % N], im = roots.im[j * k % N];
                even = S::multiply_add(sum[j], S::pairs(re, re), even);
                odd = j == 1 ? difference[j] * S::pairs(-im, im) : S::multiply_add(difference[j], S::pairs(-im, im), odd);
            }
            x[k] = even + odd, x[N - k] = even - odd;
        }
    }

    // Good-Thomas for coprime factors, else Cooley-Tukey.
    INLINE void composite(V* x) {
        constexpr bool COPRIME = A % B && B % A;
        V table[A][B];
        UNROLL for (int b = 0; b < B; ++b) {
            V column[A];
            UNROLL for (int a = 0; a < A; ++a) column[a] = x[COPRIME ? (a * B + b * A) % N : a * B + b];
            Butterfly<T, A>::run(column);
            UNROLL for (int a = 0; a < A; ++a) table[a][b] = COPRIME ? column[a] : turned(column[a], a * b);
        }
        UNROLL for (int a = 0; a < A; ++a) Butterfly<T, B>::run(table[a]);
        UNROLL for (int k = 0; k < N; ++k) x[k] = table[k % A][COPRIME ? k % B : k / A];
    }

    INLINE V turned(V a, int k) {
        if (k == 0) return a;
        if (4 * k == N) return S::times_i(a);
        T re = roots.re[k], im = roots.im[k];
        return S::multiply_add(S::swap(a), S::pairs(-im, im), a * re);
    }
};
