// The complex numbers of a few lines of a row, which the butterflies treat as one number.
//
// They are *interleaved* in one vector, as in the spectrum, or *split* into a vector of real parts and one of
// imaginary parts, so that multiplying by i takes no shuffle. Both round alike.
#include "vectors.hpp"

template <class T>
struct Complex {
    using S = Simd<T>;
    using V = typename S::V;
    using Row = typename S::Row;
    static constexpr bool SPLIT = VECTOR_BYTES == 32 && sizeof(T) == 4;
    static constexpr int PARTS = SPLIT ? 2 : 1;  // of a row
    V part[PARTS];

    template <class F>
    INLINE Complex of(F part) {
        if constexpr (SPLIT)
            return {{part(0), part(1)}};
        else
            return {{part(0)}};
    }
    INLINE Complex load(const V* parts) {
        return of([=](int p) INLINED { return parts[p]; });
    }
    INLINED void store(V* parts) const { UNROLL for (int p = 0; p < PARTS; ++p) parts[p] = part[p]; }

    // Shuffles stay within the halves of a vector, where they are fast. So split lanes are out of order.
    static constexpr int line_of(int lane) { return SPLIT && (lane + 2) & 4 ? lane ^ 6 : lane; }
    INLINED Complex from_interleaved() const {
        if constexpr (SPLIT)
            return {{SHUFFLE(typename S::Mask, part[0], part[1], 0, 2, 8, 10, 4, 6, 12, 14),
                     SHUFFLE(typename S::Mask, part[0], part[1], 1, 3, 9, 11, 5, 7, 13, 15)}};
        return *this;
    }
    INLINED Complex interleaved() const {
        if constexpr (SPLIT)
            return {{SHUFFLE(typename S::Mask, part[0], part[1], 0, 8, 1, 9, 4, 12, 5, 13),
                     SHUFFLE(typename S::Mask, part[0], part[1], 2, 10, 3, 11, 6, 14, 7, 15)}};
        return *this;
    }

    INLINE Row from_interleaved(const Row& row) {
        Row ours = row;
        if constexpr (SPLIT) load(row.part).from_interleaved().store(ours.part);
        return ours;
    }
    INLINE Row interleaved(const Row& ours) {
        Row row = ours;
        if constexpr (SPLIT) load(ours.part).interleaved().store(row.part);
        return row;
    }

    INLINED Complex operator+(Complex b) const {
        return of([&](int p) INLINED { return part[p] + b.part[p]; });
    }
    INLINED Complex operator-(Complex b) const {
        return of([&](int p) INLINED { return part[p] - b.part[p]; });
    }
    template <class Real>
    INLINED Complex operator*(Real k) const {
        return of([&](int p) INLINED { return part[p] * k; });
    }
    // By a real number for each lane.
    INLINED Complex times(const T* reals) const {
        return *this * (SPLIT ? *(const V*)reals : S::doubled(reals));
    }

    // Times one number in the real parts and another in the imaginary ones.
    INLINED Complex by_parts(T re, T im) const {
        if constexpr (SPLIT)
            return {{part[0] * re, part[1] * im}};
        else
            return *this * S::pairs(re, im);
    }
    INLINED Complex swapped() const {
        if constexpr (SPLIT)
            return {{part[1], part[0]}};
        else
            return {{S::swap(part[0])}};
    }

    // this + k b
    INLINED Complex plus(T k, Complex b) const {
        return of([&](int p) INLINED { return S::multiply_add(b.part[p], S::pairs(k, k), part[p]); });
    }
    // i k this
    INLINED Complex times_i(T k) const { return swapped().by_parts(-k, k); }
    // this + i k b
    INLINED Complex plus_i(T k, Complex b) const {
        if constexpr (SPLIT) {
            if (k == 1) return {{part[0] - b.part[1], part[1] + b.part[0]}};
            if (k == -1) return {{part[0] + b.part[1], part[1] - b.part[0]}};
            return k > 0 ? fused_i(S::pairs(k, k), b)
                         : swapped().fused_i(S::pairs(-k, -k), b.swapped()).swapped();
        } else {
            return {{S::multiply_add(S::swap(b.part[0]), S::pairs(-k, k), part[0])}};
        }
    }
    // conj(this) + i conj(b)
    INLINED Complex conjugates_plus_i(Complex b) const {
        if constexpr (SPLIT)
            return {{part[0] + b.part[1], b.part[0] - part[1]}};
        else
            return {{S::multiply_add(part[0], S::pairs(1, -1), S::swap(b.part[0]))}};
    }
    // A twiddle w is (Re w, Re w, -Im w, Im w).
    INLINED Complex twiddled(const T* w) const {
        Complex a = *this;
        a.part[0] = S::in_register(a.part[0]);
        if constexpr (SPLIT)
            return (a * w[0]).fused_i(S::pairs(w[3], w[3]), a);
        else
            return {{S::multiply_add(S::swap(a.part[0]), S::load_pairs(w + 2), a.part[0] * w[0])}};
    }

    // Of eight split vectors, `stride` bytes apart, the four lanes in one `half` become vectors.
    INLINE void load_columns(const void* first, int64_t stride, int half, V* columns) {
#if VECTOR_BYTES == 32  // the loads exchange the halves, and what is left are the fast shuffles
        if constexpr (SPLIT) {
            const auto at = [=](int lane) INLINED {
                return shifted((const float*)first + 4 * half, line_of(lane) * stride);
            };
            __m256 v[4];
            UNROLL for (int lane = 0; lane < 4; ++lane) v[lane] = _mm256_loadu2_m128(at(lane + 4), at(lane));
            const __m256 a = _mm256_shuffle_ps(v[0], v[1], 0x44), b = _mm256_shuffle_ps(v[2], v[3], 0x44);
            columns[0] = _mm256_shuffle_ps(a, b, 0x88), columns[1] = _mm256_shuffle_ps(a, b, 0xdd);
            const __m256 c = _mm256_shuffle_ps(v[0], v[1], 0xee), d = _mm256_shuffle_ps(v[2], v[3], 0xee);
            columns[2] = _mm256_shuffle_ps(c, d, 0x88), columns[3] = _mm256_shuffle_ps(c, d, 0xdd);
        }
#endif
    }

    // 8 x 8 complex numbers, into rows that are `step` apart.
    INLINE void transpose(const Row* from, Row* to, int step) {
        if constexpr (SPLIT) {
            UNROLL for (int half = 0; half < 2; ++half) UNROLL for (int p = 0; p < 2; ++p) {
                V columns[4];
                load_columns(from->part + p, sizeof(Row), half, columns);
                UNROLL for (int r = 0; r < 4; ++r) to[line_of(4 * half + r) * step].part[p] = columns[r];
            }
        } else {
            S::transpose(from, 1, to, step);
        }
    }

private:
    INLINED Complex fused_i(const V& k, const Complex& b) const {
        return {{S::multiply_subtract(b.part[1], k, part[0]), S::multiply_add(b.part[0], k, part[1])}};
    }
};
