// The pass along x, between the spectrum and the runs of every rank's planes.
#include "bundle.hpp"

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

    // `start` is even, so that packed rows are delivered in whole cache lines.
    static void inverse(const Workspace& w, const Slab& slab, const Round& round, int64_t start, int64_t stop,
                        double radius, double sign) {
        if (radius == 0) std::fill_n((T*)w.windows, window_size(w.x.n), T(sign));
        Bundle<T> bundle(w, slab, round, start, stop);
        bundle.fill_windows(w, slab, radius, sign, {});
        for (int64_t i = start / RUN_ROWS; i * RUN_ROWS < stop; ++i) {
            const Group group(w, slab, round, i, start, stop);
            while (bundle.i == i) {
                const Delivery<T> delivery = group.packed ? packed_tiles(w, slab, round, group, bundle)
                                                          : exact_tiles(w, slab, round, group, bundle);
                const int64_t next_slot = bundle.end_slot < group.end_slot ? bundle.end_slot : RUN_ROWS;
                bundle = Bundle<T>(w, slab, round, i * RUN_ROWS + next_slot, stop);
                bundle.fill_windows(w, slab, radius, sign, delivery);
            }
        }
        S::finish_streaming();
    }

    static Delivery<T> exact_tiles(const Workspace& w, const Slab& slab, const Round& round,
                                   const Group& group, const Bundle<T>& bundle) {
        // AVX-512 streams a row with one store, and narrow vectors are not streamed.
        constexpr bool HELD = VECTOR_BYTES == 32;
        Row *tile = (Row*)w.tile, *rows = (Row*)round.own + bundle.first_slot;
        int64_t t = 0;
        for (int64_t slot = bundle.first_slot; slot < bundle.end_slot; ++slot, ++t) {
            const typename E::template Windowed<false> modes{group.modes(slot), slab.kx_of_row,
                                                             bundle.window[t], slab.window_of_row};
            if constexpr (HELD) {
                Row* held = Delivery<T>::held_tile(w, t);
                Tile<T>::transform(w.x, w.x.external ? tile : held, modes, typename E::Kept{},
                                   group.fetch(slot + 1));
                if (w.x.external) std::copy_n(tile, w.x.n, held);
            } else {
                const typename E::template Scattered<S::PARTS == 1> planes{rows + t, group.x_offset};
                Tile<T>::transform(w.x, tile, modes, planes, group.fetch(slot + 1));
            }
        }
        return HELD ? Delivery<T>::of(w, t, (char*)rows) : Delivery<T>{};
    }

    static Delivery<T> packed_tiles(const Workspace& w, const Slab& slab, const Round& round,
                                    const Group& group, const Bundle<T>& bundle) {
        Row* tile = (Row*)w.tile;
        int64_t t = 0;
        for (int64_t slot = bundle.first_slot, n = w.x.n; P::POSSIBLE && slot < bundle.end_slot;
             ++slot, ++t) {
            const typename E::template Windowed<true> modes{group.modes(slot), slab.packed_kx_of_row,
                                                            bundle.window[t], slab.window_of_row};
            const T scale = Tile<T>::transform_to_pack(w.x, tile, modes, group.fetch(slot + 1));
            Row* rows = shifted(Delivery<T>::held_tile(w, t / 2), t % 2 * PACKED_ROW_BYTES);
            const V per_unit = S::pairs(1 / scale, 1 / scale);
            UNROLL_4 for (int64_t x = 0; x < n; ++x) P::pack(rows + x, tile[x], per_unit);
            round.scales[bundle.i * RUN_ROWS + slot] = scale * group.scale(slot);
        }
        return Delivery<T>::of(w, (t + 1) / 2, round.own + bundle.first_slot * PACKED_ROW_BYTES);
    }
};
