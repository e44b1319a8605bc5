// The tiles that the inverse x pass takes together, with their windows and the delivery of their rows.
//
// A tile has a row for every plane, and memory takes scattered rows slowly. So a few neighbouring tiles are
// held, and each plane's rows are delivered together. That waits for memory, and a window for arithmetic, so
// one bundle is delivered while the next one's windows are computed.

// What is left to deliver. Two packed tiles share one that is held.
template <class T>
struct Delivery {
    using S = Simd<T>;
    using Row = typename S::Row;

    const Row *held = nullptr, *end = nullptr;  // in the first tile
    int64_t apart = 0, tiles = 0;
    const int64_t* x_offset = nullptr;
    char* target = nullptr;

    INLINE Row* held_tile(const Workspace& w, int64_t i) { return (Row*)w.held_tiles + i * (w.x.n | 3); }
    INLINE Delivery of(const Workspace& w, int64_t tiles, char* target) {
        const Row* first = held_tile(w, 0);
        return {first, first + w.x.n, held_tile(w, 1) - first, tiles, w.x_offset, target};
    }

    INLINED void next_plane() {
        if (held == end) return;
        Row* rows = (Row*)shifted(target, *x_offset++);
        if (__builtin_expect(tiles == HELD_TILES, true)) {
            UNROLL for (int i = 0; i < HELD_TILES; ++i) S::stream(rows + i, held[i * apart]);
        } else {
            ROLLED for (int64_t i = 0; i < tiles; ++i) S::stream(rows + i, held[i * apart]);
        }
        ++held;
    }
};

// Some slots of the round's i-th group.
template <class T>
struct Bundle {
    int64_t i, y_block, z_block, first_slot, end_slot;
    bool packed;
    const T* window[2 * HELD_TILES];  // of each tile

    // From the round's tile `start` on, and empty unless that is before `stop`.
    Bundle(const Workspace& w, const Slab& slab, const Round& round, int64_t start, int64_t stop) {
        i = start / RUN_ROWS, first_slot = start % RUN_ROWS;
        y_block = (round.first_group + i) % slab.y_blocks;
        z_block = (round.first_group + i) / slab.y_blocks;
        packed = slab.is_packed(z_block);
        end_slot =
            std::min({first_slot + HELD_TILES * (1 + packed), stop - i * RUN_ROWS, rows_in(w, y_block)});
    }

    // With no radius, the first window is taken to be filled already.
    __attribute__((noinline)) void fill_windows(const Workspace& w, const Slab& slab, double radius, T sign,
                                                const Delivery<T>& pending) {
        Delivery<T> delivery = pending;  // in registers
        const bool few_windows = !packed;
        const T unit = slab.k_unit[0] * radius * slab.k_unit[0] * radius;
        T* values = (T*)w.windows;
        for (int64_t slot = first_slot, filled = -1; slot < end_slot; ++slot) {
            int64_t ky = slab.ky_of_slot[y_block * RUN_ROWS + slot];
            ky = std::min(ky, w.y.n - ky);
            if (radius != 0 && ky != filled) {
                if (filled >= 0) values += window_size(w.x.n);
                filled = ky;
                T across[ROW_LINES];
                for (int lane = 0; lane < ROW_LINES; ++lane) {
                    const int64_t kz = z_block * ROW_LINES + Complex<T>::line_of(lane);
                    const double y = ky * slab.k_unit[1] * radius, z = kz * slab.k_unit[2] * radius;
                    across[lane] = y * y + z * z;
                }
                TopHat<T>::fill(values, w.x.n / 2 + 1, across, unit, sign, [&]() INLINED {
                    delivery.next_plane();
                    if (few_windows) delivery.next_plane();
                });
            }
            window[slot - first_slot] = values;
        }
        while (delivery.held != delivery.end) delivery.next_plane();
    }
};
