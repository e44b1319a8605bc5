// The pass along y, in place in the work array. On the Fourier side, slot s holds ky_of_slot[s].

template <class T>
struct YPass {
    using S = Simd<T>;
    using V = typename S::V;
    using Row = typename S::Row;
    using Z = Complex<T>;
    using E = Ends<T>;
    using P = Packing<T>;

    INLINE Errands<T> fetch(const Slab& slab, PlaneBlock next) {
        const Zone& zone = slab.zone(next.z_block);
        return {slab.run(next.x, next.z_block, 0), zone.run_bytes, zone.group_stride, slab.y_blocks};
    }

    static void forward(const Workspace& w, const Slab& slab, PlaneBlock at, PlaneBlock next) {
        Row* tile = (Row*)w.tile;
        char* runs = slab.run(at.x, at.z_block, 0);
        const int64_t n = w.y.n, *y_offset = slab.zone(at.z_block).y_offset, *ky = slab.ky_of_slot;
        if (P::POSSIBLE && slab.is_packed(at.z_block)) {
            const float* scales = slab.z_scales + at.x * slab.y_blocks;
            for (int64_t y = 0; y < n; ++y)
                P::unpack(tile + w.y.order[y], runs + y_offset[y], scales[y / RUN_ROWS]);
            const V per_unit = transform_to_pack(w, slab, typename E::Loaded{tile}, at, next);
            for (int64_t slot = 0; slot < n; ++slot) P::pack(runs + y_offset[slot], tile[ky[slot]], per_unit);
        } else {
            Tile<T>::transform(w.y, tile, typename E::Gathered{runs, slab.y_offset_of_row},
                               typename E::template Scattered<false>{runs, slab.ky_offset},
                               fetch(slab, next));
        }
    }

    static void inverse(const Workspace& w, const Slab& slab, PlaneBlock at, PlaneBlock next) {
        Row* tile = (Row*)w.tile;
        const Zone& zone = slab.zone(at.z_block);
        char* runs = slab.run(at.x, at.z_block, 0);
        const int64_t n = w.y.n, *y_offset = zone.y_offset;
        if (P::POSSIBLE && slab.is_packed(at.z_block)) {
            const typename E::Unpacked modes{runs, zone.ky_offset_of_row,
                                             slab.x_scales + (at.z_block - zone.first_block) * n};
            const V per_unit = transform_to_pack(w, slab, modes, at, next);
            int64_t y = 0;
            for (; y + RUN_ROWS <= n; y += RUN_ROWS) {
                char* run = runs + y_offset[y];
                UNROLL for (int i = 0; i < RUN_ROWS; ++i)
                    P::pack(run + i * PACKED_ROW_BYTES, tile[y + i], per_unit);
            }
            for (; y < n; ++y) P::pack(runs + y_offset[y], tile[y], per_unit);
        } else {
            Tile<T>::transform(w.y, tile, typename E::Gathered{runs, zone.ky_offset_of_row},
                               typename E::template Scattered<false>{runs, y_offset}, fetch(slab, next));
        }
        // The z pass takes whole runs, and pairs the last line of an odd side with the padding.
        const int64_t row_bytes = zone.run_bytes / RUN_ROWS;
        std::memset(runs + y_offset[n - 1] + row_bytes, 0, (slab.y_blocks * RUN_ROWS - n) * row_bytes);
    }

    // Notes the tile's scale, and returns its inverse.
    template <class Source>
    INLINE V transform_to_pack(const Workspace& w, const Slab& slab, const Source& from, PlaneBlock at,
                               PlaneBlock next) {
        const T scale = Tile<T>::transform_to_pack(w.y, (Row*)w.tile, from, fetch(slab, next));
        slab.y_scales[slab.y_scale(at.x, at.z_block)] = scale;
        return S::pairs(1 / scale, 1 / scale);
    }
};
