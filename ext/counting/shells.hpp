// Adding a stream of points to the shells of many spheres.
//
// The spheres are indexed, not the points, so nothing is kept of the stream. Each step of the work is a loop
// of its own, with no branch to mispredict, so that the cache misses, roots and divisions of many pairs
// overlap.
#pragma once
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <vector>

namespace pversus {

// What one call adds, and to where.
struct Stream {
    const double* points;
    int64_t count, columns;
    bool weighted;         // the fourth column then holds an int64
    const double* sights;  // a unit vector for each sphere, or null
    int64_t* sums;         // [row][shell][bin]
    int32_t bins;
};

class ShellIndex {
public:
    // `spheres` has rows (x, y, z, scale). Each cell of a coarse grid lists those that reach it.
    ShellIndex(const double* spheres, const int64_t* rows, int32_t count, const std::vector<double>& edges2,
               const double* low, const double* high, const int64_t* shape)
        : edges2_(edges2), starts_(shape[0] * shape[1] * shape[2] + 1) {
        for (int a = 0; a < 3; ++a)
            low_[a] = low[a], shape_[a] = shape[a], cell_[a] = (high[a] - low[a]) / shape[a];
        // A shell no further out than the right one, for each step of squared distance.
        for (int32_t i = 0, shell = 0; i <= GUESSES; ++i) {
            while (edges2[shell] < edges2.back() * (i - 0.01) / GUESSES) ++shell;
            guess_[i] = shell;
        }
        for (int64_t i = 0; i < count; ++i) {
            const double* sphere = spheres + 4 * i;
            spheres_.push_back({{sphere[0], sphere[1], sphere[2], 1 / (sphere[3] * sphere[3])}, rows[i]});
            each_cell(sphere, [&](int64_t cell) { ++starts_[cell]; });
        }
        longest_list_ = *std::max_element(starts_.begin(), starts_.end());
        for (size_t i = 1; i < starts_.size(); ++i) starts_[i] += starts_[i - 1];
        members_.resize(starts_.back());
        for (int64_t i = 0; i < count; ++i)
            each_cell(spheres + 4 * i, [&](int64_t cell) { members_[--starts_[cell]] = i; });
    }

    void add(const Stream& stream) const {
#if defined(__x86_64__)
        if (__builtin_cpu_supports("avx2")) return add_with_avx2(stream);
#endif
        stream.sights ? add_pairs<true>(stream) : add_pairs<false>(stream);
    }

private:
    static constexpr int32_t GUESSES = 2048;
    static constexpr int64_t BATCH = 512;  // pairs, which stay in the first cache between the steps
    static constexpr int64_t AHEAD = 32;   // points
    static constexpr int64_t LANES = 4;

    struct Sphere {
        double terms[4];  // x, y, z and the inverse square of the scale
        int64_t row;
    };
    struct Visit {
        int32_t point, cell;
    };
    // A point's pairs with the spheres of its cell, half of which do not hold it.
    struct Batch {
        explicit Batch(int64_t room) : distance2(room), slot(room), weight(room), inside(room) {}
        std::vector<double> distance2;
        std::vector<int64_t> slot, weight;
        std::vector<int32_t> inside;
        int64_t size = 0;
    };

#if defined(__x86_64__)
    // Without fused multiplications, so the bits are the same.
    __attribute__((target("avx2"))) void add_with_avx2(const Stream& stream) const {
        stream.sights ? add_pairs<true>(stream) : add_pairs<false>(stream);
    }
#endif

    template <bool ANGLES> __attribute__((always_inline)) void add_pairs(const Stream& stream) const {
        const std::vector<Visit> visits = in_order(stream);
        const int64_t room = longest_list_ + LANES, steps = visits.size();
        std::vector<double> list(7 * room);  // of the current cell, by column: the terms and the sights
        std::vector<int64_t> first_slots(room);
        Batch batch(BATCH + room);
        for (int64_t step = 0, cell = -1, count = 0; step < steps; ++step) {
            if (step % AHEAD == 0)  // together, so that their misses of the page tables overlap
                for (int64_t next = step + AHEAD; next < std::min(step + 2 * AHEAD, steps); ++next)
                    __builtin_prefetch(stream.points + visits[next].point * stream.columns + 1);
            if (visits[step].cell != cell) {
                cell = visits[step].cell, count = starts_[cell + 1] - starts_[cell];
                for (int64_t i = 0; i < count; ++i) {
                    const int64_t member = members_[starts_[cell] + i];
                    first_slots[i] = spheres_[member].row * edges2_.size() * stream.bins;
                    for (int a = 0; a < 4; ++a) list[a * room + i] = spheres_[member].terms[a];
                    for (int a = 0; a < 3 * ANGLES; ++a)
                        list[(4 + a) * room + i] = stream.sights[3 * member + a];
                }
            }
            const double* point = stream.points + visits[step].point * stream.columns;
            pair_up<ANGLES>(point, list.data(), room, first_slots.data(), (count + LANES - 1) / LANES * LANES,
                            stream.bins, &batch.distance2[batch.size], &batch.slot[batch.size]);
            if (stream.weighted) {
                int64_t weight;
                __builtin_memcpy(&weight, point + 3, sizeof weight);
                std::fill_n(&batch.weight[batch.size], count, weight);
            }
            batch.size += count;
            if (batch.size >= BATCH || step == steps - 1) empty(batch, stream);
        }
    }

    // `count` is rounded up to whole vectors. What lies beyond the list is finite, and is overwritten later.
    template <bool ANGLES>
    __attribute__((always_inline)) static void pair_up(const double* point, const double* __restrict list,
                                                       int64_t room, const int64_t* __restrict first_slots,
                                                       int64_t count, int32_t bins,
                                                       double* __restrict distance2,
                                                       int64_t* __restrict slot) {
        const double x = point[0], y = point[1], z = point[2], half = bins / 2.0;
        for (int64_t i = 0; i < count; ++i) {
            const double dx = x - list[i], dy = y - list[room + i], dz = z - list[2 * room + i];
            const double length2 = dx * dx + dy * dy + dz * dz;
            distance2[i] = list[3 * room + i] * length2;
            slot[i] = first_slots[i];
            if (ANGLES) {
                const double along =
                    dx * list[4 * room + i] + dy * list[5 * room + i] + dz * list[6 * room + i];
                // A point at the centre has the cosine 0.
                const double place = std::min(along / std::sqrt(length2 + 1e-300) * half + half, bins - 0.5);
                slot[i] += int32_t(place);
            }
        }
    }

    void empty(Batch& batch, const Stream& stream) const {
        const double *distance2 = batch.distance2.data(), *edges2 = edges2_.data();
        const double outer2 = edges2_.back(), to_guess = GUESSES / outer2;
        const int64_t size = batch.size, bins = stream.bins,
                      *weight = stream.weighted ? batch.weight.data() : nullptr;
        int64_t hits = 0, *slot = batch.slot.data(), *sums = stream.sums;
        int32_t* inside = batch.inside.data();
        for (int32_t i = 0; i < size; ++i) inside[hits] = i, hits += distance2[i] <= outer2;
        for (int64_t hit = 0; hit < hits; ++hit) {
            const double own = distance2[inside[hit]];
            int64_t shell = guess_[int32_t(own * to_guess)];
            shell += own > edges2[shell];
            while (own > edges2[shell]) ++shell;
            slot[hit] = slot[inside[hit]] + shell * bins;
            __builtin_prefetch(sums + slot[hit], 1);
        }
        for (int64_t hit = 0; hit < hits; ++hit) sums[slot[hit]] += weight ? weight[inside[hit]] : 1;
        batch.size = 0;
    }

    // The points on the grid by cell or, where they are fewer than the cells, by runs of cells.
    std::vector<Visit> in_order(const Stream& stream) const {
        int shift = 0;
        while (int64_t(starts_.size() >> shift) > stream.count) ++shift;
        std::vector<int32_t> places((starts_.size() >> shift) + 2);
        std::vector<Visit> found;
        found.reserve(stream.count);
        for (int32_t row = 0; row < stream.count; ++row)
            if (const int32_t cell = cell_of(stream.points + row * stream.columns); cell >= 0)
                found.push_back({row, cell});
        for (const Visit& visit : found) ++places[(visit.cell >> shift) + 1];
        for (size_t i = 1; i < places.size(); ++i) places[i] += places[i - 1];
        std::vector<Visit> ordered(found.size());
        for (const Visit& visit : found) ordered[places[visit.cell >> shift]++] = visit;
        return ordered;
    }

    int32_t cell_of(const double* point) const {
        int64_t cell = 0;
        for (int a = 0; a < 3; ++a) {
            const double along = (point[a] - low_[a]) / cell_[a];
            if (!(0 <= along && along < shape_[a])) return -1;
            cell = cell * shape_[a] + int64_t(along);
        }
        return cell;
    }

    template <class Enter> void each_cell(const double* sphere, Enter enter) const {
        // Rounding must not hide a point that the exact test would count.
        const double reach = sphere[3] * std::sqrt(edges2_.back()) * (1 + 1e-6);
        int64_t first[3], last[3];
        for (int a = 0; a < 3; ++a) {
            first[a] = std::max(std::floor((sphere[a] - reach - low_[a]) / cell_[a]), 0.0);
            last[a] = std::min(std::floor((sphere[a] + reach - low_[a]) / cell_[a]), shape_[a] - 1.0);
        }
        auto gap2 = [&](int a, int64_t index) {
            const double offset = sphere[a] - low_[a] - index * cell_[a];
            const double gap = std::max({-offset, offset - cell_[a], 0.0});
            return gap * gap;
        };
        for (int64_t i = first[0]; i <= last[0]; ++i)
            for (int64_t j = first[1]; j <= last[1]; ++j) {
                const double left = reach * reach - gap2(0, i) - gap2(1, j);
                for (int64_t k = first[2]; k <= last[2]; ++k)
                    if (gap2(2, k) <= left) enter((i * shape_[1] + j) * shape_[2] + k);
            }
    }

    std::vector<double> edges2_;
    std::vector<int64_t> starts_;
    std::vector<int32_t> members_;
    std::vector<Sphere> spheres_;
    std::array<int32_t, GUESSES + 1> guess_;
    double low_[3], cell_[3];
    int64_t shape_[3], longest_list_;
};

}  // namespace pversus
