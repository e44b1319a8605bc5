// Two real lines along z, at y and y + 1, as the real and imaginary parts of one complex line.
//
// A run has a row for each y and a lane for each kz. A tile has a row for each kz and a lane for each pair of
// y.

template <class T>
struct LinePairs {
    using S = Simd<T>;
    using V = typename S::V;
    using Z = Complex<T>;
    using P = Packing<T>;
    using Row = typename S::Row;

    // So many `lines` of length n, and zeros for the rest of a run's. Value z goes `offset[z]` bytes into the
    // tile.
    static void load(Row* tile, const int64_t* offset, int64_t n, const T* lines, int64_t count) {
        constexpr int STEP = Z::SPLIT ? 4 : RUN_ROWS;
        int64_t z = 0;
        for (; count == RUN_ROWS && z + STEP <= n; z += STEP) {
            Row square[STEP];
            if constexpr (Z::SPLIT) {
                UNROLL for (int p = 0; p < 2; ++p) {
                    V columns[4];
                    Z::load_columns(lines + p * n + z, 2 * n * sizeof(T), 0, columns);
                    UNROLL for (int i = 0; i < 4; ++i) square[i].part[p] = columns[i];
                }
            } else {
                UNROLL for (int y = 0; y < RUN_ROWS; ++y)
                    std::memcpy(square + y, lines + y * n + z, sizeof(Row));
                S::transpose_reals(square);
            }
            UNROLL for (int i = 0; i < STEP; ++i) S::copy(shifted(tile, offset[z + i]), square[i]);
        }
        for (int64_t rest = z; rest < n; ++rest) S::copy(shifted(tile, offset[rest]), Row{});
        for (int y = 0; y < count; ++y) {
            T* lane = (T*)tile + (Z::SPLIT ? y % 2 * ROW_LINES + Z::line_of(y / 2) : y);
            for (int64_t rest = z; rest < n; ++rest) *shifted(lane, offset[rest]) = lines[y * n + rest];
        }
    }

    // A run of the real lines' modes, from those of the complex lines in the tile.
    static void separate(const Row* tile, int64_t n, int64_t z_block, Row* run) {
        const int64_t first = z_block * ROW_LINES;
        Row even[ROW_LINES], odd[ROW_LINES];
        UNROLL for (int i = 0; i < ROW_LINES; ++i) {
            UNROLL for (int p = 0; p < S::PARTS; p += Z::PARTS) {
                const int64_t k = first + i;
                if (k > n / 2) {
                    Z{}.store(even[i].part + p), Z{}.store(odd[i].part + p);
                    continue;
                }
                const Z here = Z::load(tile[k].part + p),
                        mirror = Z::load(tile[k ? n - k : 0].part + p).by_parts(1, -1);
                ((here + mirror) * T(0.5)).store(even[i].part + p);
                ((mirror - here).times_i(1) * T(0.5)).store(odd[i].part + p);
            }
        }
        Z::transpose(even, run, 2), Z::transpose(odd, run + 1, 2);
    }

    // The opposite, into the tile's order of loading. An INNER block has no mode that is its own mirror
    // image, and no padding.
    template <bool INNER>
    struct Combining {
        Row* tile;
        const int64_t* offset;  // in the tile, of each kz
        int64_t n, first;

        INLINED void exact(const Row* run) const {
            if constexpr (Z::SPLIT) {
                UNROLL for (int half = 0; half < 2; ++half) {
                    V even[2][4], odd[2][4];
                    UNROLL for (int p = 0; p < 2; ++p) {
                        Z::load_columns(run[0].part + p, 2 * sizeof(Row), half, even[p]);
                        Z::load_columns(run[1].part + 1 - p, 2 * sizeof(Row), half, odd[1 - p]);
                    }
                    UNROLL for (int r = 0; r < 4; ++r)
                        put(Z::line_of(4 * half + r), 0, {even[0][r], even[1][r]}, {odd[0][r], odd[1][r]});
                }
            } else {
                UNROLL for (int j = 0; j < S::PARTS; ++j) UNROLL for (int p = 0; p < S::PARTS; ++p) {
                    V even[S::COMPLEX], odd[S::COMPLEX];
                    S::load_square(run + 2 * p * S::COMPLEX, 2, j, even);
                    S::load_square(run + 2 * p * S::COMPLEX + 1, 2, j, odd);
                    UNROLL for (int r = 0; r < S::COMPLEX; ++r)
                        put(j * S::COMPLEX + r, p, {even[r]}, {odd[r]});
                }
            }
        }

        INLINED void packed(const char* run, T scale) const {
            if constexpr (Z::SPLIT) {  // a packed number is one word, so half as many are moved
                UNROLL for (int half = 0; half < 2; ++half) {
                    V even[4], odd[4];
                    Z::load_columns(run, 2 * PACKED_ROW_BYTES, half, even);
                    Z::load_columns(run + PACKED_ROW_BYTES, 2 * PACKED_ROW_BYTES, half, odd);
                    UNROLL for (int r = 0; r < 4; ++r)
                        put(Z::line_of(4 * half + r), 0, P::numbers(even + r, 0) * scale,
                            P::numbers(odd + r, 0) * scale);
                }
            } else {
                Row rows[RUN_ROWS];
                UNROLL for (int y = 0; y < RUN_ROWS; ++y)
                    P::unpack(rows + y, run + y * PACKED_ROW_BYTES, scale);
                exact(rows);
            }
        }

        // The block's i-th mode and its mirror image, from part `p` on.
        INLINED void put(int i, int p, Z even, Z odd) const {
            const int64_t k = first + i;
            if (INNER || (k > 0 && 2 * k < n)) {
                even.plus_i(1, odd).store(shifted(tile, offset[k])->part + p);
                even.conjugates_plus_i(odd).store(shifted(tile, offset[n - k])->part + p);
            } else if (2 * k <= n) {  // its own mirror image, hence real
                (even.by_parts(1, 0) + odd.swapped().by_parts(0, 1))
                    .store(shifted(tile, offset[k])->part + p);
            }
        }
    };
};
