// The pass along x, between the spectrum and the runs of every rank's planes.

template <class T>
struct XPass {
    using S = Simd<T>;
    using V = typename S::V;
    using Row = typename S::Row;
    using Z = Complex<T>;
    using E = Ends<T>;
    using P = Packing<T>;

    // One group's share of the tiles [start, stop).
    struct Group {
        int64_t y_block, z_block, first_slot, end_slot, row_bytes, tile_bytes;
        bool packed;
        char* spectrum;
        int64_t* x_offset;  // of each plane's run, from `own`

        Group(const Workspace& w, const Slab& slab, const Round& round, int64_t i, int64_t start,
              int64_t stop) {
            y_block = (round.first_group + i) % slab.y_blocks,
            z_block = (round.first_group + i) / slab.y_blocks;
            first_slot = std::max<int64_t>(0, start - i * RUN_ROWS);
            end_slot = std::min(stop - i * RUN_ROWS, rows_in(w, y_block));
            packed = P::POSSIBLE && slab.is_packed(z_block);
            row_bytes = packed ? PACKED_ROW_BYTES : sizeof(Row), tile_bytes = (w.x.n + packed) * row_bytes;
            spectrum = round.spectrum + i * RUN_ROWS * tile_bytes;
            x_offset = w.x_offset;
            const int64_t to_buffer = intptr_t(round.buffer) - intptr_t(round.own);
            for (int64_t x = 0; x < w.x.n; ++x) {
                const bool own = x >= round.own_start && x < round.own_stop;
                x_offset[x] = round.offset[x] + i * round.stride[x] + (own ? 0 : to_buffer);
            }
        }

        char* modes(int64_t slot) const { return spectrum + slot * tile_bytes; }
        float& scale(int64_t slot) const { return *(float*)(modes(slot + 1) - row_bytes); }
        Errands<T> fetch(int64_t slot) const {
            constexpr int64_t PIECE = 16 * sizeof(Row);
            return {modes(slot), PIECE, PIECE, (tile_bytes + PIECE - 1) / PIECE};
        }
    };

    static void forward(const Workspace& w, const Slab& slab, const Round& round, int64_t start,
                        int64_t stop) {
        Row* tile = (Row*)w.tile;
        const int64_t n = w.x.n;
        const T norm = 1.0 / (double(n) * w.y.n * w.z.n);
        float* y_scales = (float*)w.held_tiles;
        for (int64_t i = start / RUN_ROWS; i * RUN_ROWS < stop; ++i) {
            const Group group(w, slab, round, i, start, stop);
            for (int64_t x = 0; group.packed && x < n; ++x)
                y_scales[x] = round.scales[slab.y_scale(x, group.z_block)];
            for (int64_t slot = group.first_slot; slot < group.end_slot; ++slot) {
                for (int64_t x = 0; x < n; ++x) {
                    const char* row = shifted(round.own, group.x_offset[x] + slot * group.row_bytes);
                    __builtin_prefetch(row + 128, 0, 2);
                    if (group.packed)
                        P::unpack(tile + w.x.order[x], row, y_scales[x]);
                    else
                        S::copy(tile + w.x.order[x], *(const Row*)row);
                }
                if (P::POSSIBLE && group.packed) {
                    const T scale =
                        Tile<T>::transform_to_pack(w.x, tile, typename E::Loaded{tile}, group.fetch(slot));
                    const V conjugating = S::pairs(1 / scale, -1 / scale);
                    for (int64_t k = 0; k < n; ++k)
                        P::pack(group.modes(slot) + k * PACKED_ROW_BYTES, Z::interleaved(tile[k]),
                                conjugating);
                    group.scale(slot) = scale * norm;
                } else {
                    Tile<T>::in_place(w.x, tile, group.fetch(slot));
                    Row* modes = (Row*)group.modes(slot);
                    for (int64_t k = 0; k < n; ++k) {
                        const Row row = Z::interleaved(tile[k]);
                        UNROLL for (int p = 0; p < S::PARTS; ++p) modes[k].part[p] =
                            row.part[p] * S::pairs(norm, -norm);
                    }
                }
            }
        }
    }

    // The window of one tile, for kx >= 0.
    static void fill_window(const Workspace& w, const Slab& slab, int64_t ky, int64_t z_block, double radius,
                            T sign) {
        T across[ROW_LINES];
        for (int lane = 0; lane < ROW_LINES; ++lane) {
            double y = ky * slab.k_unit[1] * radius,
                   z = (z_block * ROW_LINES + Z::line_of(lane)) * slab.k_unit[2] * radius;
            across[lane] = y * y + z * z;
        }
        const T unit = slab.k_unit[0] * radius * slab.k_unit[0] * radius;
        TopHat<T>::fill((T*)w.window, w.x.n / 2 + 1, across, unit, sign);
    }

    // `start` is even, so that packed rows are delivered in whole cache lines.
    static void inverse(const Workspace& w, const Slab& slab, const Round& round, int64_t start, int64_t stop,
                        double radius, double sign) {
        Row* tile = (Row*)w.tile;
        const int64_t n = w.x.n;
        if (radius == 0) std::fill_n((T*)w.window, (n / 2 + 1) * ROW_LINES, T(sign));
        for (int64_t i = start / RUN_ROWS; i * RUN_ROWS < stop; ++i) {
            const Group group(w, slab, round, i, start, stop);
            const int sharing = 1 + group.packed;  // tiles whose rows make one held row
            for (int64_t slot = group.first_slot, filled = -1, held = 0; slot < group.end_slot; ++slot) {
                int64_t ky = slab.ky_of_slot[group.y_block * RUN_ROWS + slot];
                ky = std::min(ky, w.y.n - ky);
                if (radius != 0 && ky != filled)
                    fill_window(w, slab, filled = ky, group.z_block, radius, sign);
                const typename E::template Windowed<false> modes{group.modes(slot), slab.kx_of_row,
                                                                 (T*)w.window, slab.window_of_row};
                const Errands<T> ahead = group.fetch(slot + 1);
                if (P::POSSIBLE && group.packed) {
                    const typename E::template Windowed<true> units{modes.rows, slab.packed_kx_of_row,
                                                                    modes.window, modes.window_offset};
                    const T scale = Tile<T>::transform_to_pack(w.x, tile, units, ahead);
                    Row* rows = shifted(held_tile(w, held / 2), held % 2 * PACKED_ROW_BYTES);
                    for (int64_t x = 0; x < n; ++x)
                        P::pack(rows + x, tile[x], S::pairs(1 / scale, 1 / scale));
                    round.scales[i * RUN_ROWS + slot] = scale * group.scale(slot);
                } else if (VECTOR_BYTES == 32 && !w.x.external) {
                    Tile<T>::transform(w.x, held_tile(w, held), modes, typename E::Kept{}, ahead);
                } else {  // AVX-512 streams a row with one store, and narrow vectors are not streamed
                    Tile<T>::transform(
                        w.x, tile, modes,
                        typename E::template Scattered<S::PARTS == 1>{(Row*)round.own + slot, group.x_offset},
                        ahead);
                    continue;
                }
                if (++held < HELD_TILES * sharing && slot + 1 < group.end_slot) continue;
                char* target = round.own + (slot + 1 - held) * group.row_bytes;
                if (held == HELD_TILES * sharing)
                    deliver(w, HELD_TILES, target);  // unrolled
                else
                    deliver(w, (held + sharing - 1) / sharing, target);
                held = 0;
            }
        }
        S::finish_streaming();
    }

    // A tile has a row for every plane, and memory takes scattered rows slowly. So a few neighbouring tiles
    // are held, and each plane's rows are delivered together.
    INLINE Row* held_tile(const Workspace& w, int64_t i) { return (Row*)w.held_tiles + i * (w.x.n | 3); }

    INLINE void deliver(const Workspace& w, int64_t tiles, char* target) {
        const Row* first = held_tile(w, 0);
        const int64_t apart = held_tile(w, 1) - first, n = w.x.n, *x_offset = w.x_offset;
        for (int64_t x = 0; x < n; ++x) {
            Row* rows = (Row*)shifted(target, x_offset[x]);
            for (int64_t i = 0; i < tiles; ++i) {
                UNROLL for (int p = 0; p < S::PARTS; ++p)
                    S::stream(&rows[i].part[p], first[i * apart + x].part[p]);
            }
        }
    }
};
