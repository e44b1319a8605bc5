// Vectors, VECTOR_BYTES wide, mostly of interleaved complex numbers. Every width does the same arithmetic,
// but for the x86 processors from before AVX2, which cannot fuse a multiplication with an addition.
#if defined(__SANITIZE_ADDRESS__)  // inlined, its checks take many minutes to compile
#define INLINED
#else
#define INLINED __attribute__((always_inline))  // for methods and lambdas
#endif
#define INLINE static inline INLINED
#if defined(__clang__)
#define UNROLL _Pragma("unroll")
#define UNROLL_4 _Pragma("unroll 4")
#define ROLLED _Pragma("nounroll")
#define SHUFFLE(Mask, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define UNROLL _Pragma("GCC unroll 32")
#define UNROLL_4 _Pragma("GCC unroll 4")
#define ROLLED _Pragma("GCC unroll 1")
#define SHUFFLE(Mask, a, b, ...) __builtin_shuffle(a, b, Mask{__VA_ARGS__})
#endif

#if VECTOR_BYTES > 16 || defined(__FP_FAST_FMA) || defined(__ARM_FEATURE_FMA)
#define CAN_FUSE
#endif

template <class T> INLINE T fused(T a, T b, T c) {
#if defined(CAN_FUSE)
    if constexpr (sizeof(T) == 4) return __builtin_fmaf(a, b, c);
    else return __builtin_fma(a, b, c);
#else
    return a * b + c;
#endif
}

template <class P> INLINE P* shifted(P* pointer, int64_t bytes) { return (P*)(uintptr_t(pointer) + bytes); }

template <class T> struct Types;
template <> struct Types<float> {
    typedef float Vector __attribute__((vector_size(VECTOR_BYTES), may_alias));
    typedef int32_t Mask __attribute__((vector_size(VECTOR_BYTES)));
};
template <> struct Types<double> {
    typedef double Vector __attribute__((vector_size(VECTOR_BYTES), may_alias));
    typedef int64_t Mask __attribute__((vector_size(VECTOR_BYTES)));
};

template <class T> struct Simd {
    using V = typename Types<T>::Vector;
    using Mask = typename Types<T>::Mask;
    static constexpr int LANES = VECTOR_BYTES / sizeof(T);
    static constexpr int COMPLEX = LANES / 2;
    static constexpr int PARTS = ROW_LINES / COMPLEX;
    using Lanes = std::make_integer_sequence<int, LANES>;

    struct Row {
        V part[PARTS];
    };

    template <int... I> INLINE V pairs(T re, T im, std::integer_sequence<int, I...>) {
        return V{(I % 2 ? im : re)...};
    }
    INLINE V pairs(T re, T im) { return pairs(re, im, Lanes{}); }

    INLINE V multiply_add(V a, V b, V c) {
#if VECTOR_BYTES == 64
        if constexpr (sizeof(T) == 4) return _mm512_fmadd_ps(a, b, c);
        else return _mm512_fmadd_pd(a, b, c);
#elif VECTOR_BYTES == 32
        if constexpr (sizeof(T) == 4) return _mm256_fmadd_ps(a, b, c);
        else return _mm256_fmadd_pd(a, b, c);
#elif defined(CAN_FUSE)
        UNROLL for (int i = 0; i < LANES; ++i) c[i] = fused<T>(a[i], b[i], c[i]);
        return c;
#else  // lane by lane, this would take far longer to compile
        return a * b + c;
#endif
    }

    // c - a b
    INLINE V multiply_subtract(V a, V b, V c) {
#if VECTOR_BYTES == 32
        if constexpr (sizeof(T) == 4) return _mm256_fnmadd_ps(a, b, c);
#endif
        return multiply_add(-a, b, c);
    }

    // For a value that is used twice, which the compiler would rather load twice or spill.
    INLINE V in_register(V a) {
#if defined(__x86_64__)
        __asm__("" : "+v"(a));
#endif
        return a;
    }

    INLINE V load_pairs(const T* pair) {
        if constexpr (sizeof(T) == 4) {
            int64_t both;  // as one word it is broadcast by the load unit
            std::memcpy(&both, pair, sizeof both);
            return (V)(typename Types<double>::Mask{} + both);
        } else {
            return pairs(pair[0], pair[1]);
        }
    }

    template <int... I> INLINE V swap(V a, std::integer_sequence<int, I...>) {
        return SHUFFLE(Mask, a, a, (I ^ 1)...);
    }
    INLINE V swap(V a) { return swap(a, Lanes{}); }

    // One part of a row, from a real number for each of the row's 8 lines.
    template <int... I> INLINE V doubled(const T* reals, std::integer_sequence<int, I...>) {
        V loaded;
#if VECTOR_BYTES == 64  // a whole vector would straddle two cache lines
        loaded = (V)_mm512_castps256_ps512(_mm256_loadu_ps((const float*)reals));
#else
        std::memcpy(&loaded, reals, sizeof loaded);
#endif
        return SHUFFLE(Mask, loaded, loaded, (I / 2)...);
    }
    INLINE V doubled(const T* reals) { return doubled(reals, Lanes{}); }

    template <int HALF, int... I> INLINE V interleave(V a, V b, std::integer_sequence<int, I...>) {
        return SHUFFLE(Mask, a, b, (I / 2 % 2 * LANES + HALF * COMPLEX + I / 4 * 2 + I % 2)...);
    }

    // The transpose of a square of complex numbers: part `p` of COMPLEX rows that are `step` apart.
    INLINE void load_square(const Row* rows, int step, int p, V* square) {
#if VECTOR_BYTES == 32  // the loads exchange the halves, and what is left are the fast shuffles
        if constexpr (sizeof(T) == 4) {
            UNROLL for (int h = 0; h < 2; ++h) {
                const float* half = (const float*)&rows->part[p] + 4 * h;
                const int row = 2 * ROW_LINES * step;
                const __m256d a = (__m256d)_mm256_loadu2_m128(half + 2 * row, half);
                const __m256d b = (__m256d)_mm256_loadu2_m128(half + 3 * row, half + row);
                square[2 * h] = (V)_mm256_unpacklo_pd(a, b), square[2 * h + 1] = (V)_mm256_unpackhi_pd(a, b);
            }
            return;
        }
#endif
        UNROLL for (int r = 0; r < COMPLEX; ++r) square[r] = rows[r * step].part[p];
        if constexpr (COMPLEX > 1) {
            UNROLL for (int pass = 0; pass < __builtin_ctz(COMPLEX); ++pass) {
                V next[COMPLEX];
                UNROLL for (int r = 0; r < COMPLEX / 2; ++r) {
                    next[2 * r] = interleave<0>(square[r], square[r + COMPLEX / 2], Lanes{});
                    next[2 * r + 1] = interleave<1>(square[r], square[r + COMPLEX / 2], Lanes{});
                }
                UNROLL for (int r = 0; r < COMPLEX; ++r) square[r] = next[r];
            }
        }
    }

    // Transposes 8 x 8 complex numbers, whose rows are `from_step` and `to_step` apart.
    INLINE void transpose(const Row* from, int from_step, Row* to, int to_step) {
        UNROLL for (int i = 0; i < PARTS; ++i) UNROLL for (int j = 0; j < PARTS; ++j) {
            V square[COMPLEX];
            load_square(from + i * COMPLEX * from_step, from_step, j, square);
            UNROLL for (int r = 0; r < COMPLEX; ++r) to[(j * COMPLEX + r) * to_step].part[i] = square[r];
        }
    }

    template <int SIDE, int... I> INLINE V pair_up(V a, V b, std::integer_sequence<int, I...>) {
        return SHUFFLE(Mask, a, b, (I % 2 * LANES + I / 2 * 2 + SIDE)...);
    }

    // Transposes 16 x 16 real numbers in place.
    INLINE void transpose_reals(Row* rows) {
        Row even[ROW_LINES], odd[ROW_LINES];
        transpose(rows, 2, even, 1);
        transpose(rows + 1, 2, odd, 1);
        UNROLL for (int i = 0; i < ROW_LINES; ++i) UNROLL for (int p = 0; p < PARTS; ++p) {
            rows[2 * i].part[p] = pair_up<0>(even[i].part[p], odd[i].part[p], Lanes{});
            rows[2 * i + 1].part[p] = pair_up<1>(even[i].part[p], odd[i].part[p], Lanes{});
        }
    }

    // A bit for each of a row's 16 real numbers that is below `limit`.
    INLINE unsigned below(const Row& row, T limit) {
        unsigned bits = 0;
        UNROLL for (int p = 0; p < PARTS; ++p) bits |= below(row.part[p], pairs(limit, limit)) << p * LANES;
        return bits;
    }
    template <int ROWS> INLINE bool any_below(const Row* rows, T limit) {
        V least = rows[0].part[0];
        UNROLL for (int r = 0; r < ROWS; ++r) UNROLL for (int p = 0; p < PARTS; ++p)
            least = least < rows[r].part[p] ? least : rows[r].part[p];
        return below(least, pairs(limit, limit));
    }
    INLINE unsigned below(V a, V limit) {
#if VECTOR_BYTES == 64
        if constexpr (sizeof(T) == 4) return _mm512_cmp_ps_mask((__m512)a, (__m512)limit, _CMP_LT_OQ);
        else return _mm512_cmp_pd_mask((__m512d)a, (__m512d)limit, _CMP_LT_OQ);
#elif VECTOR_BYTES == 32
        if constexpr (sizeof(T) == 4) return _mm256_movemask_ps((__m256)(a < limit));
        else return _mm256_movemask_pd((__m256d)(a < limit));
#else
        unsigned bits = 0;
        UNROLL for (int i = 0; i < LANES; ++i) bits |= unsigned(a[i] < limit[i]) << i;
        return bits;
#endif
    }

    // Stores past the cache, which saves reading the line first. Fill each line at once, and end with
    // `finish_streaming`.
    INLINE void stream(V* to, V value) {
#if VECTOR_BYTES == 64
        _mm512_stream_ps((float*)to, (__m512)value);
#elif VECTOR_BYTES == 32
        _mm256_stream_ps((float*)to, (__m256)value);
#else
        *to = value;
#endif
    }
    INLINE void stream(Row* to, const Row& row) {
        UNROLL for (int p = 0; p < PARTS; ++p) stream(to->part + p, row.part[p]);
    }
    INLINE void finish_streaming() {
#if VECTOR_BYTES > 16
        _mm_sfence();
#endif
    }
    INLINE void copy(Row* to, const Row& row) {
        UNROLL for (int p = 0; p < PARTS; ++p) to->part[p] = row.part[p];
    }
};
