// The pass along y, in place in the work array. On the Fourier side, slot s holds ky_of_slot[s].

template <class T>
struct YPass {
    using S = Simd<T>;
    using V = typename S::V;
    using Row = typename S::Row;
    using P = Packing<T>;

    INLINE Errands<T> fetch(const Slab& slab, PlaneBlock next) {
        const Zone& zone = slab.zone(next.z_block);
        return {slab.run(next.x, next.z_block, 0), zone.run_bytes, zone.group_stride, slab.y_blocks};
    }

    static void forward(const Workspace& w, const Slab& slab, PlaneBlock at, PlaneBlock next) {
        Row* tile = (Row*)w.tile;
        char* runs = slab.run(at.x, at.z_block, 0);
        const int64_t n = w.y.n, *y_offset = slab.zone(at.z_block).y_offset;
        const bool packed = P::POSSIBLE && slab.is_packed(at.z_block);
        for (int64_t y = 0; y < n; ++y) {
            if (packed)
                P::unpack(tile + w.y.order[y], runs + y_offset[y],
                          slab.z_scales[at.x * slab.y_blocks + y / RUN_ROWS]);
            else
                S::copy(tile + w.y.order[y], *(const Row*)(runs + y_offset[y]));
        }
        Tile<T>::transform(w.y, tile, {}, {}, fetch(slab, next));
        const V per_unit = packed ? choose_scale(w, slab, at) : V{};
        for (int64_t slot = 0; slot < n; ++slot) {
            if (packed)
                P::pack(runs + y_offset[slot], tile[slab.ky_of_slot[slot]], per_unit);
            else
                S::copy((Row*)(runs + y_offset[slot]), tile[slab.ky_of_slot[slot]]);
        }
    }

    static void inverse(const Workspace& w, const Slab& slab, PlaneBlock at, PlaneBlock next) {
        Row* tile = (Row*)w.tile;
        const Zone& zone = slab.zone(at.z_block);
        char* runs = slab.run(at.x, at.z_block, 0);
        const int64_t n = w.y.n;
        if (P::POSSIBLE && slab.is_packed(at.z_block)) {
            const float* scales = slab.x_scales + (at.z_block - zone.first_block) * n;
            Tile<T>::transform(w.y, tile, {runs, zone.ky_offset_of_row, nullptr, nullptr, true, scales}, {},
                               fetch(slab, next));
            const V per_unit = choose_scale(w, slab, at);
            const int64_t* y_offset = zone.y_offset;
            for (int64_t y = 0; y < n; ++y) P::pack(runs + y_offset[y], tile[y], per_unit);
        } else {
            Tile<T>::transform(w.y, tile, {runs, zone.ky_offset_of_row}, {runs, zone.y_offset},
                               fetch(slab, next));
        }
        // The z pass takes whole runs, and pairs the last line of an odd side with the padding.
        const int64_t row_bytes = zone.run_bytes / RUN_ROWS;
        std::memset(runs + zone.y_offset[n - 1] + row_bytes, 0, (slab.y_blocks * RUN_ROWS - n) * row_bytes);
    }

    // Notes the tile's scale, and returns its inverse.
    INLINE V choose_scale(const Workspace& w, const Slab& slab, PlaneBlock at) {
        const T scale = P::scale_of((const Row*)w.tile, w.y.n);
        slab.y_scales[slab.y_scale(at.x, at.z_block)] = scale;
        return S::pairs(1 / scale, 1 / scale);
    }
};
