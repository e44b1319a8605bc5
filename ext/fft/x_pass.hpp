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

    // A tile has a row for every plane, and memory takes scattered rows slowly. So a *bundle* of neighbouring
    // tiles is held, and each plane's rows are delivered together.
    INLINE Row* held_tile(const Workspace& w, int64_t i) { return (Row*)w.held_tiles + i * (w.x.n | 3); }

    struct Delivery {
        const Row *held = nullptr, *end = nullptr;
        int64_t apart = 0, tiles = 0, pace = 0;
        const int64_t* x_offset = nullptr;
        char* target = nullptr;

        INLINED void next_plane() {
            Row* rows = (Row*)shifted(target, *x_offset++);
            const auto send = [&](int64_t i) INLINED {
                UNROLL for (int p = 0; p < S::PARTS; ++p)
                    S::stream(&rows[i].part[p], held[i * apart].part[p]);
            };
            if (__builtin_expect(tiles == HELD_TILES, true)) {
                UNROLL for (int i = 0; i < HELD_TILES; ++i) send(i);
            } else {
                ROLLED for (int64_t i = 0; i < tiles; ++i) send(i);
            }
            ++held;
        }
    };

    // Tiles [first_slot, end_slot) of the round's i-th group.
    struct Bundle {
        int64_t i, y_block, z_block, first_slot, end_slot;
        int64_t window[2 * HELD_TILES];  // of each tile

        // From the round's tile `start` on, and empty if that is not before `stop`.
        Bundle(const Workspace& w, const Slab& slab, const Round& round, int64_t start, int64_t stop) {
            i = start / RUN_ROWS, first_slot = start % RUN_ROWS;
            y_block = (round.first_group + i) % slab.y_blocks,
            z_block = (round.first_group + i) / slab.y_blocks;
            end_slot = std::min({first_slot + HELD_TILES * (1 + slab.is_packed(z_block)), stop - i * RUN_ROWS,
                                 rows_in(w, y_block)});
        }
    };

    // The delivery waits for memory and the windows for arithmetic, so they go together.
    static __attribute__((noinline)) void fill_windows(const Workspace& w, const Slab& slab, Bundle& bundle,
                                                       double radius, T sign, const Delivery& pending) {
        Delivery delivery = pending;  // in registers
        const T unit = slab.k_unit[0] * radius * slab.k_unit[0] * radius;
        const int64_t size = window_size(w.x.n);
        for (int64_t slot = bundle.first_slot, filled = -1, window = -size; slot < bundle.end_slot; ++slot) {
            int64_t ky = slab.ky_of_slot[bundle.y_block * RUN_ROWS + slot];
            ky = std::min(ky, w.y.n - ky);
            if (radius != 0 && ky != filled) {
                filled = ky, window += size;
                T across[ROW_LINES];
                for (int lane = 0; lane < ROW_LINES; ++lane) {
                    const double y = ky * slab.k_unit[1] * radius;
                    const double z =
                        (bundle.z_block * ROW_LINES + Z::line_of(lane)) * slab.k_unit[2] * radius;
                    across[lane] = y * y + z * z;
                }
                TopHat<T>::fill((T*)w.windows + window, w.x.n / 2 + 1, across, unit, sign, [&]() INLINED {
                    if (delivery.held < delivery.end) delivery.next_plane();
                    if (delivery.pace > 1 && delivery.held < delivery.end) delivery.next_plane();
                });
            }
            bundle.window[slot - bundle.first_slot] = std::max<int64_t>(0, window);
        }
        while (delivery.held < delivery.end) delivery.next_plane();
    }

    // Returns what is left to deliver.
    static Delivery transform(const Workspace& w, const Slab& slab, const Round& round, const Group& group,
                              const Bundle& bundle) {
        Row* tile = (Row*)w.tile;
        const int64_t n = w.x.n, count = bundle.end_slot - bundle.first_slot;
        const bool held =
            group.packed ||
            VECTOR_BYTES == 32;  // AVX-512 streams a row with one store, and narrow vectors are not streamed
        for (int64_t t = 0, slot = bundle.first_slot; t < count; ++t, ++slot) {
            const T* window = (T*)w.windows + bundle.window[t];
            const Errands<T> ahead = group.fetch(slot + 1);
            if constexpr (P::POSSIBLE) {
                if (group.packed) {
                    const typename E::template Windowed<true> modes{group.modes(slot), slab.packed_kx_of_row,
                                                                    window, slab.window_of_row};
                    const T scale = Tile<T>::transform_to_pack(w.x, tile, modes, ahead);
                    Row* rows = shifted(held_tile(w, t / 2), t % 2 * PACKED_ROW_BYTES);
                    const V per_unit = S::pairs(1 / scale, 1 / scale);
                    UNROLL_4 for (int64_t x = 0; x < n; ++x) P::pack(rows + x, tile[x], per_unit);
                    round.scales[bundle.i * RUN_ROWS + slot] = scale * group.scale(slot);
                    continue;
                }
            }
            const typename E::template Windowed<false> modes{group.modes(slot), slab.kx_of_row, window,
                                                             slab.window_of_row};
            if constexpr (VECTOR_BYTES == 32) {
                Tile<T>::transform(w.x, w.x.external ? tile : held_tile(w, t), modes, typename E::Kept{},
                                   ahead);
                if (w.x.external) std::copy_n(tile, n, held_tile(w, t));
            } else {
                Tile<T>::transform(
                    w.x, tile, modes,
                    typename E::template Scattered<S::PARTS == 1>{(Row*)round.own + slot, group.x_offset},
                    ahead);
            }
        }
        const Row* first = held_tile(w, 0);
        return {first,
                first + (held ? n : 0),
                held_tile(w, 1) - first,
                group.packed ? (count + 1) / 2 : count,
                group.packed ? 1 : 2,
                group.x_offset,
                round.own + bundle.first_slot * group.row_bytes};
    }

    // `start` is even, so that packed rows are delivered in whole cache lines.
    static void inverse(const Workspace& w, const Slab& slab, const Round& round, int64_t start, int64_t stop,
                        double radius, double sign) {
        if (radius == 0) std::fill_n((T*)w.windows, window_size(w.x.n), T(sign));
        Bundle bundle(w, slab, round, start, stop);
        fill_windows(w, slab, bundle, radius, sign, {});
        for (int64_t i = start / RUN_ROWS; i * RUN_ROWS < stop; ++i) {
            const Group group(w, slab, round, i, start, stop);
            while (bundle.i == i) {
                const Delivery delivery = transform(w, slab, round, group, bundle);
                bundle = Bundle(
                    w, slab, round,
                    i * RUN_ROWS + (bundle.end_slot < group.end_slot ? bundle.end_slot : RUN_ROWS), stop);
                fill_windows(w, slab, bundle, radius, sign, delivery);
            }
        }
        S::finish_streaming();
    }
};
