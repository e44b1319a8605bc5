// Where the first stage of a transform finds its rows, and where the last stage leaves them.
//
// `at` gives the function that a butterfly calls for each of its legs, for the parts of a row from `p` on.
// A source takes the butterfly's first row. A target takes its legs in the tile, and `next` moves it a row
// on.

// Hides a value's origin, or the compiler would keep a pointer for each leg of a butterfly, and spill them.
template <class U>
INLINE U hidden(U value) {
    __asm__ volatile("" : "+r"(value));
    return value;
}

// The legs of a butterfly, `span` items apart in any array. Each is a base plus a scaled step, which costs no
// instruction and few registers.
struct Legs {
    static constexpr int NEAR = 5;
    int64_t steps[NEAR], far;

    INLINED explicit Legs(int64_t span) : far(NEAR * span) {
        UNROLL for (int q = 0; q < NEAR; ++q) steps[q] = q * span * 8;
    }
    template <class U>
    INLINED U* of(U* first, int q) {
        first += q / NEAR * far;
        if (q % NEAR == 0) return first;
        steps[q % NEAR] = hidden(steps[q % NEAR]);
        return shifted(first, steps[q % NEAR] * (sizeof(U) / 8));
    }
};

template <class T>
struct Ends {
    using S = Simd<T>;
    using V = typename S::V;
    using Z = Complex<T>;
    using P = Packing<T>;
    using Row = typename S::Row;

    // The tile is loaded already.
    struct Loaded {
        static constexpr bool PACKED = false;
        const Row* tile;
        INLINED auto at(int64_t row, int p) const {
            return [first = hidden(&tile[row].part[p])](int q)
                       INLINED { return Z::load(first + q * S::PARTS); };
        }
    };

    // Tile row r lies `offset[r]` bytes past `rows`.
    struct Gathered {
        static constexpr bool PACKED = false;
        const void* rows;
        const int64_t* offset;
        INLINED auto at(int64_t row, int p) const {
            return [parts = (const V*)rows + p, offsets = hidden(offset + row)](int q)
                       INLINED { return Z::load(shifted(parts, offsets[q])); };
        }
    };

    // The same, packed in units of `scales[r]`.
    struct Unpacked {
        static constexpr bool PACKED = true;
        const void* rows;
        const int64_t* offset;
        const float* scales;
        INLINED auto at(int64_t row, int p) const {
            return [p, rows = rows, offsets = hidden(offset + row), units = hidden(scales + row)](int q)
                       INLINED { return P::numbers(shifted(rows, offsets[q]), p) * T(units[q]); };
        }
    };

    // Rows of the spectrum, times the 8 reals that lie `window_offset[r]` bytes past `window`.
    template <bool IN_UNITS>
    struct Windowed {
        static constexpr bool PACKED = IN_UNITS;
        const void* rows;
        const int64_t* offset;
        const T* window;
        const int64_t* window_offset;
        INLINED auto at(int64_t row, int p) const {
            return [p, rows = rows, offsets = hidden(offset + row), reals = window + p * S::COMPLEX,
                    window_offsets = hidden(window_offset + row)](int q) INLINED {
                const void* modes = shifted(rows, offsets[q]);
                const Z value = PACKED ? P::numbers(modes, p) : Z::load((const V*)modes + p);
                return value.from_interleaved().times(shifted(reals, window_offsets[q]));
            };
        }
    };

    // Output k stays in tile row k.
    struct Kept {
        INLINED void next() {}
        INLINED auto at(Legs& legs, Row* first, int) {
            return [&legs, first](int k, Z value) INLINED {
                UNROLL for (int i = 0; i < Z::PARTS; ++i) legs.of(first, k)->part[i] = value.part[i];
            };
        }
    };

    // The same, and `largest` is raised to the outputs' magnitudes.
    struct Measured {
        V largest{};
        INLINED void next() {}
        INLINED auto at(Legs& legs, Row* first, int p) {
            return [this, keep = Kept{}.at(legs, first, p)](int k, Z value) INLINED {
                keep(k, value);
                largest = P::larger(largest, value);
            };
        }
    };

    // Output k goes `offset[k]` bytes past `rows`.
    template <bool PAST_CACHE>
    struct Scattered {
        void* rows;
        const int64_t* offset;
        INLINED void next() { ++offset; }
        INLINED auto at(Legs& legs, Row*, int p) {
            return [&legs, parts = (V*)rows + p, offsets = hidden(offset)](int k, Z value) INLINED {
                V* target = shifted(parts, *legs.of(offsets, k));
                if (!PAST_CACHE) return value.store(target);
                UNROLL for (int i = 0; i < Z::PARTS; ++i) S::stream(target + i, value.part[i]);
            };
        }
    };
};
