// Rows as 16-bit integers. Every vector width rounds alike: to the nearest, and ties to even.

template <class T>
struct Packing {
    using S = Simd<T>;
    using V = typename S::V;
    using Row = typename S::Row;
    static constexpr bool POSSIBLE = sizeof(T) == 4;
    static constexpr uint16_t ALL = 0xffff;  // GCC 12 warns falsely of the intrinsics without a mask

    // One part of a row, in units.
    INLINE V unpack(const int16_t* units) {
#if VECTOR_BYTES == 64
        if constexpr (POSSIBLE)
            return _mm512_maskz_cvtepi32_ps(ALL, _mm512_maskz_cvtepi16_epi32(ALL, *(const __m256i*)units));
#elif VECTOR_BYTES == 32
        if constexpr (POSSIBLE) return _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(*(const __m128i*)units));
#endif
        V part;
        UNROLL for (int i = 0; i < S::LANES; ++i) part[i] = units[i];
        return part;
    }

    INLINE void unpack(Row* to, const void* units, T scale) {
        UNROLL for (int p = 0; p < S::PARTS; ++p) {
            to->part[p] = unpack((const int16_t*)units + p * S::LANES) * scale;
        }
    }

    INLINE void pack(void* units, const Row& row, V per_unit) {
#if VECTOR_BYTES == 64
        if constexpr (POSSIBLE) {
            *(__m256i*)units =
                _mm512_maskz_cvtsepi32_epi16(ALL, _mm512_maskz_cvtps_epi32(ALL, row.part[0] * per_unit));
            return;
        }
#elif VECTOR_BYTES == 32
        if constexpr (POSSIBLE) {
            const __m256i low = _mm256_cvtps_epi32(row.part[0] * per_unit);
            const __m256i high = _mm256_cvtps_epi32(row.part[1] * per_unit);
            *(__m256i*)units = _mm256_permute4x64_epi64(_mm256_packs_epi32(low, high), 0b11011000);
            return;
        }
#endif
        constexpr T ROUNDER = 0x1.8p23;  // leaves the nearest integer in the low bits of a float
        UNROLL for (int p = 0; p < S::PARTS; ++p) {
            const auto bits = (typename S::Mask)(row.part[p] * per_unit + ROUNDER);
            UNROLL for (int i = 0; i < S::LANES; ++i)((int16_t*)units)[p * S::LANES + i] = bits[i];
        }
    }

    // The smallest scale at which these rows fit.
    static T scale_of(const Row* rows, int64_t count) {
        constexpr int CHAINS = 4;  // so that no comparison waits for the last
        V most[CHAINS] = {};
        const V *value = rows->part, *end = value + count * S::PARTS;
        for (; value + CHAINS <= end; value += CHAINS) {
            UNROLL for (int c = 0; c < CHAINS; ++c) most[c] = larger(most[c], value[c]);
        }
        for (; value < end; ++value) most[0] = larger(most[0], *value);
        UNROLL for (int c = 1; c < CHAINS; ++c) most[0] = larger(most[0], most[c]);
        T largest = 1e-25;  // so that a scale is a normal number, with an inverse
        UNROLL for (int i = 0; i < S::LANES; ++i) largest = std::max(largest, most[0][i]);
        return largest / INT16_MAX;
    }

    INLINE V larger(V most, V value) {
        const V size = (V)((typename S::Mask)value & ~(typename S::Mask)S::pairs(-0.0, -0.0));
        return most > size ? most : size;
    }
};
