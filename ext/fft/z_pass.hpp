// The pass along z, on pairs of real lines.
#include "line_pairs.hpp"

template <class T>
struct ZPass {
    using S = Simd<T>;
    using V = typename S::V;
    using Row = typename S::Row;
    using Z = Complex<T>;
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
            LinePairs<T>::load(tile, slab.row_of_kz, n, (const T*)plane + y_block * RUN_ROWS * n,
                               rows_in(w, y_block));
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
                    LinePairs<T>::separate(tile, n, z_block, rows);
                    const V per_unit = S::pairs(1 / scale, 1 / scale);
                    for (int y = 0; y < RUN_ROWS; ++y) P::pack(run + y * PACKED_ROW_BYTES, rows[y], per_unit);
                } else {
                    LinePairs<T>::separate(tile, n, z_block, (Row*)run);
                }
            }
        }
    }

    // Blocks [start, stop) of kz.
    template <bool INNER>
    static void combine(const Workspace& w, const Slab& slab, int64_t x, int64_t y_block, int64_t start,
                        int64_t stop) {
        typename LinePairs<T>::template Combining<INNER> block{(Row*)w.tile, slab.row_of_kz, w.z.n,
                                                               start * ROW_LINES};
        const int64_t first_packed = std::clamp(slab.exact.blocks, start, std::max(start, stop));
        const char* run = slab.run(x, start, y_block);
        int64_t stride = slab.y_blocks * slab.exact.group_stride;
        for (; block.first < first_packed * ROW_LINES; block.first += ROW_LINES, run += stride)
            block.exact((const Row*)run);
        if (!P::POSSIBLE || first_packed >= stop) return;
        const float* scale = slab.y_scales + slab.y_scale(x, first_packed);
        run = slab.run(x, first_packed, y_block), stride = slab.y_blocks * slab.packed.group_stride;
        for (; block.first < stop * ROW_LINES; block.first += ROW_LINES, run += stride)
            block.packed(run, *scale++);
    }

    // Leaves 16 real lines in the tile: row z holds their values.
    static void real_lines(const Workspace& w, const Slab& slab, int64_t x, int64_t y_block, bool more) {
        const int64_t inner_end = std::max<int64_t>(1, (w.z.n + 1) / (2 * ROW_LINES));
        combine<false>(w, slab, x, y_block, 0, 1);
        combine<true>(w, slab, x, y_block, 1, inner_end);
        combine<false>(w, slab, x, y_block, inner_end, slab.z_blocks);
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
            __builtin_prefetch(blocked + n);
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
