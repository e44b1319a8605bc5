// Rows as 16-bit integers, in single precision only.

template <class T>
struct Packing {
    using S = Simd<T>;
    using V = typename S::V;
    using Row = typename S::Row;
    static constexpr bool POSSIBLE = sizeof(T) == 4;
    static constexpr uint16_t ALL = 0xffff;  // GCC 12 warns falsely of the intrinsics without a mask

    // Part `p` of a row, in units. With AVX2 each 32-bit word holds one value of either part, since moving
    // values between the halves of a vector is slow.
    INLINE V unpack(const void* row, int p) {
#if VECTOR_BYTES == 64
        if constexpr (POSSIBLE)
            return _mm512_maskz_cvtepi32_ps(ALL, _mm512_maskz_cvtepi16_epi32(ALL, *(const __m256i*)row));
#elif VECTOR_BYTES == 32
        if constexpr (POSSIBLE)
            return _mm256_cvtepi32_ps(
                _mm256_madd_epi16(*(const __m256i*)row, _mm256_set1_epi32(1 << 16 * p)));
#endif
        V part;
        UNROLL for (int i = 0; i < S::LANES; ++i) part[i] = ((const int16_t*)row)[p * S::LANES + i];
        return part;
    }

    INLINE Complex<T> numbers(const void* row, int p) {
        return Complex<T>::of([=](int i) INLINED { return unpack(row, p + i); });
    }

    INLINE void unpack(Row* to, const void* row, T scale) {
        UNROLL for (int p = 0; p < S::PARTS; ++p) to->part[p] = unpack(row, p) * scale;
    }

    INLINE void pack(void* to, const Row& row, V per_unit) {
        constexpr T ROUNDER = 0x1.8p23;  // leaves the nearest integer in the low bits of a float
        typename S::Mask bits[S::PARTS];
        UNROLL for (int p = 0; p < S::PARTS; ++p) {
            bits[p] = (typename S::Mask)S::multiply_add(row.part[p], per_unit, S::pairs(ROUNDER, ROUNDER));
        }
#if VECTOR_BYTES == 64
        *(__m256i*)to = _mm512_maskz_cvtepi32_epi16(ALL, (__m512i)bits[0]);
#elif VECTOR_BYTES == 32
        *(__m256i*)to =
            _mm256_blend_epi16((__m256i)bits[0], _mm256_slli_epi32((__m256i)bits[1], 16), 0b10101010);
#else
        UNROLL for (int i = 0; i < 2 * ROW_LINES; ++i)((int16_t*)to)[i] = bits[i / S::LANES][i % S::LANES];
#endif
    }

    // The smallest scale that these magnitudes fit.
    static T scale_of(V magnitudes) {
        T largest = 1e-25;  // so that a scale is a normal number, with an inverse
        UNROLL for (int i = 0; i < S::LANES; ++i) largest = std::max(largest, magnitudes[i]);
        return largest / INT16_MAX;
    }

    INLINE V larger(V most, V value) {
        using Bits = typename S::Mask;
        const Bits size = (Bits)value & ~(Bits)S::pairs(-0.0, -0.0);
        // As integers magnitudes have the same order, and the multipliers stay free. SSE2 has no such
        // maximum.
        if constexpr (VECTOR_BYTES > 16) return (V)((Bits)most > size ? (Bits)most : size);
        return most > (V)size ? most : (V)size;
    }
    INLINE V larger(V most, Complex<T> value) {
        UNROLL for (V part : value.part) most = larger(most, part);
        return most;
    }
};
