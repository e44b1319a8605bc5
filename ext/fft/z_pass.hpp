// The pass along z. Two real lines, y and y + 1, travel as the real and imaginary parts of one complex line.

template <class T>
struct ZPass {
    using S = Simd<T>;
    using V = typename S::V;
    using Row = typename S::Row;
    using Z = Complex<T>;
    using E = Ends<T>;
    using P = Packing<T>;

    INLINE Errands<T> fetch(const Slab& slab, int64_t x, int64_t y_block) {
        const Zone& zone = slab.packed.blocks ? slab.packed : slab.exact;
        return {slab.run(x, zone.first_block, y_block), zone.run_bytes, slab.y_blocks * zone.group_stride,
                zone.blocks};
    }

    static void forward(const Workspace& w, const Slab& slab, int64_t x, int64_t start, int64_t stop,
                        const void* plane) {
        Row* tile = (Row*)w.tile;
        const int64_t n = w.z.n, first_packed = slab.exact.blocks * ROW_LINES;
        for (int64_t y_block = start; y_block < stop; ++y_block) {
            load_lines(w, (const T*)plane + y_block * RUN_ROWS * n, rows_in(w, y_block));
            Tile<T>::in_place(w.z, tile, fetch(slab, x, y_block));
            T scale = 1;
            if (slab.packed.blocks) {  // the mean of two rows fits where they do
                V largest{};
                for (int64_t k = first_packed; k <= n - first_packed; ++k) {
                    for (const V& part : tile[k].part) largest = P::larger(largest, part);
                }
                scale = P::scale_of(largest);
                slab.z_scales[x * slab.y_blocks + y_block] = scale;
            }
            for (int64_t z_block = 0; z_block < slab.z_blocks; ++z_block) {
                char* run = slab.run(x, z_block, y_block);
                if (P::POSSIBLE && slab.is_packed(z_block)) {
                    Row rows[RUN_ROWS];
                    separate(w, z_block, rows);
                    const V per_unit = S::pairs(1 / scale, 1 / scale);
                    for (int y = 0; y < RUN_ROWS; ++y) P::pack(run + y * PACKED_ROW_BYTES, rows[y], per_unit);
                } else {
                    separate(w, z_block, (Row*)run);
                }
            }
        }
    }

    static void load_lines(const Workspace& w, const T* lines, int64_t rows) {
        Row* tile = (Row*)w.tile;
        const int64_t n = w.z.n, *order = w.z.order, whole = rows == RUN_ROWS ? n - n % RUN_ROWS : 0;
        for (int64_t z = 0; z < whole; z += RUN_ROWS) {
            Row square[RUN_ROWS];
            UNROLL for (int y = 0; y < RUN_ROWS; ++y) std::memcpy(square + y, lines + y * n + z, sizeof(Row));
            S::transpose_reals(square);
            UNROLL for (int i = 0; i < RUN_ROWS; ++i)
                S::copy(tile + order[z + i], Z::from_interleaved(square[i]));
        }
        for (int64_t z = whole; z < n; ++z) {
            Row row;
            for (int y = 0; y < RUN_ROWS; ++y) ((T*)&row)[y] = y < rows ? lines[y * n + z] : 0;
            S::copy(tile + order[z], Z::from_interleaved(row));
        }
    }

    // A run of the real lines' modes, from those of the complex lines in the tile.
    static void separate(const Workspace& w, int64_t z_block, Row* run) {
        const Row* tile = (const Row*)w.tile;
        const int64_t n = w.z.n;
        Row even[ROW_LINES], odd[ROW_LINES];
        UNROLL for (int i = 0; i < ROW_LINES; ++i) {
            UNROLL for (int p = 0; p < S::PARTS; ++p) {
                const int64_t k = z_block * ROW_LINES + i;
                if (k > n / 2) {
                    even[i].part[p] = odd[i].part[p] = V{};
                    continue;
                }
                V here = Z::interleaved(tile[k]).part[p],
                  mirror = S::conjugate(Z::interleaved(tile[k ? n - k : 0]).part[p]);
                even[i].part[p] = (here + mirror) * T(0.5);
                odd[i].part[p] = S::times_i(mirror - here) * T(0.5);
            }
        }
        S::transpose(even, 1, run, 2);
        S::transpose(odd, 1, run + 1, 2);
        if constexpr (Z::SPLIT) {
            UNROLL for (int y = 0; y < RUN_ROWS; ++y) S::copy(run + y, Z::from_interleaved(run[y]));
        }
    }

    // The opposite of `separate`, into the tile's order of loading. An INNER block has no mode that is its
    // own mirror image, and no padding.
    template <bool INNER>
    INLINE void combine(const Workspace& w, int64_t z_block, const Row* run) {
        Row* tile = (Row*)w.tile;
        const int64_t n = w.z.n, first = z_block * ROW_LINES;
        const int64_t *order = w.z.order + first, *mirror_order = w.z.order + n - first;
        if constexpr (Z::SPLIT) {
            UNROLL for (int half = 0; half < 2; ++half) UNROLL for (int c = 0; c < 2; ++c) {
                V even[4], odd[4];
                S::load_columns([=](int l)
                                    INLINED { return (const T*)&run[2 * Z::line_of(l)].part[c] + 4 * half; },
                                even);
                S::load_columns(
                    [=](int l)
                        INLINED { return (const T*)&run[2 * Z::line_of(l) + 1].part[1 - c] + 4 * half; },
                    odd);
                UNROLL for (int r = 0; r < 4; ++r) {
                    const int i = Z::line_of(4 * half + r);
                    const V a = even[r], b = odd[r];
                    if (INNER || (first + i > 0 && 2 * (first + i) < n)) {
                        tile[order[i]].part[c] = c ? a + b : a - b;
                        tile[mirror_order[-i]].part[c] = c ? b - a : a + b;
                    } else if (2 * (first + i) <= n) {
                        tile[order[i]].part[c] = c ? a * T(0) + b : a + b * T(0);
                    }
                }
            }
            return;
        }
        UNROLL for (int j = 0; j < S::PARTS; ++j) {
            UNROLL for (int p = 0; p < S::PARTS; ++p) {
                V even[S::COMPLEX], odd[S::COMPLEX];
                S::load_square(run + 2 * p * S::COMPLEX, 2, j, even);
                S::load_square(run + 2 * p * S::COMPLEX + 1, 2, j, odd);
                UNROLL for (int r = 0; r < S::COMPLEX; ++r) {
                    const int i = j * S::COMPLEX + r;
                    const V a = even[r], b = S::swap(odd[r]);
                    if (INNER || (first + i > 0 && 2 * (first + i) < n)) {
                        tile[order[i]].part[p] = S::multiply_add(b, S::pairs(-1, 1), a);
                        tile[mirror_order[-i]].part[p] = S::multiply_add(a, S::pairs(1, -1), b);
                    } else if (2 * (first + i) <= n) {  // its own mirror image, hence real
                        tile[order[i]].part[p] = a * S::pairs(1, 0) + b * S::pairs(0, 1);
                    }
                }
            }
        }
    }

    // Leaves 16 real lines in the tile: row z holds their values in order of y.
    static void real_lines(const Workspace& w, const Slab& slab, int64_t x, int64_t y_block, bool more) {
        for (int64_t z_block = 0; z_block < slab.z_blocks; ++z_block) {
            const char* run = slab.run(x, z_block, y_block);
            Row rows[RUN_ROWS];
            if (P::POSSIBLE && slab.is_packed(z_block)) {
                const T scale = slab.y_scales[slab.y_scale(x, z_block)];
                UNROLL for (int y = 0; y < RUN_ROWS; ++y)
                    P::unpack(rows + y, run + y * PACKED_ROW_BYTES, scale);
                run = (const char*)rows;
            }
            if (z_block && 2 * (z_block + 1) * ROW_LINES <= w.z.n + 1)
                combine<true>(w, z_block, (const Row*)run);
            else
                combine<false>(w, z_block, (const Row*)run);
        }
        Tile<T>::in_place(w.z, (Row*)w.tile, more ? fetch(slab, x, y_block + 1) : Errands<T>{});
    }

    static void inverse(const Workspace& w, const Slab& slab, int64_t x, int64_t start, int64_t stop,
                        void* plane) {
        Row* tile = (Row*)w.tile;
        const int64_t n = w.z.n;
        for (int64_t y_block = start; y_block < stop; ++y_block) {
            real_lines(w, slab, x, y_block, y_block + 1 < stop);
            for (int64_t z = 0; Z::SPLIT && z < n; ++z) S::copy(tile + z, Z::interleaved(tile[z]));
            T* lines = (T*)plane + y_block * RUN_ROWS * n;
            const int64_t rows = rows_in(w, y_block), whole = n - n % RUN_ROWS;
            for (int64_t z = 0; z < whole; z += RUN_ROWS) {
                S::transpose_reals(tile + z);
                for (int y = 0; y < rows; ++y) std::memcpy(lines + y * n + z, tile + z + y, sizeof(Row));
            }
            for (int64_t z = whole; z < n; ++z)
                for (int y = 0; y < rows; ++y) lines[y * n + z] = ((const T*)(tile + z))[y];
        }
    }

    static void scan(const Workspace& w, const Slab& slab, int64_t x, int64_t start, int64_t stop,
                     const Scan& scan) {
        const Row* tile = (Row*)w.tile;
        const int64_t n = w.z.n;
        constexpr int STRETCH = 10;  // most stretches of a line hold no candidate
        T ceiling = scan.ceiling;
        if (ceiling < scan.ceiling)
            ceiling = std::nextafter(ceiling, T(INFINITY));  // as if compared in double
        for (int64_t y_block = start; y_block < stop; ++y_block) {
            const uint16_t* blocked = scan.blocked + y_block * n;
            if (all_blocked(blocked, n)) continue;
            real_lines(w, slab, x, y_block, y_block + 1 < stop);
            for (int64_t first = 0; first < n; first += STRETCH) {
                if (first + STRETCH <= n && !S::template any_below<STRETCH>(tile + first, ceiling)) continue;
                for (int64_t z = first; z < std::min(n, first + STRETCH); ++z) {
                    const Row row = Z::interleaved(tile[z]);
                    for (unsigned bits = S::below(row, ceiling) & ~blocked[z]; bits; bits &= bits - 1) {
                        const int y = __builtin_ctz(bits);
                        const double value = ((const T*)&row)[y];
                        if (value >= scan.floor)
                            scan.found->push_back(
                                {value, scan.first_cell + (y_block * RUN_ROWS + y) * n + z});
                    }
                }
            }
        }
    }
};
