// Adding chunks of points to the shells of many spheres.
#pragma once
#include "columns.hpp"

namespace pversus {

// What one call adds, and to where.
struct Chunk {
    const double* points;
    int32_t count, width;
    const double* sights;  // a unit vector for each sphere, or null
    int64_t* sums;         // [row][shell][bin], with one more shell for what lies beyond
};

class Shells {
public:
    // `spheres` has rows (x, y, z, scale).
    Shells(const double* spheres, const int64_t* rows, int64_t count, const std::vector<double>& edges2,
           int32_t bins)
        : edges2_(edges2), bins_(bins), to_step_(STEPS / edges2.back()) {
        low_.fill(INFINITY), high_.fill(-INFINITY);
        for (int64_t i = 0; i < count; ++i) {
            const double *sphere = spheres + 4 * i, reach = sphere[3] * std::sqrt(edges2.back());
            spheres_.push_back(
                {{sphere[0], sphere[1], sphere[2]}, reach, 1 / (sphere[3] * sphere[3]), rows[i], i});
            for (int a = 0; a < 3; ++a)
                low_[a] = std::min(low_[a], sphere[a] - 1.001 * reach),
                high_[a] = std::max(high_[a], sphere[a] + 1.001 * reach);
            mean_reach_ += reach / count;
        }
        // Neighbours in this order share most of their points, which then stay in cache.
        auto key = [&](const Sphere& s) {
            return Point{std::floor(s.centre[0] / mean_reach_), std::floor(s.centre[1] / mean_reach_),
                         s.centre[2]};
        };
        std::sort(spheres_.begin(), spheres_.end(),
                  [&](const Sphere& a, const Sphere& b) { return key(a) < key(b); });
        for (int32_t step = 0; step <= BEYOND; ++step) {
            const int32_t shell = shell_of((step - 0.01) / to_step_);
            offsets_[step] = shell == shell_of((step + 1.01) / to_step_) ? shell * bins : -1;
        }
    }

    void add(const Chunk& chunk) const {
#if defined(__x86_64__)
        if (__builtin_cpu_supports("avx2")) return add_with_avx2(chunk);
#endif
        add_all(chunk);
    }

private:
    static constexpr int32_t STEPS = 4096, BEYOND = STEPS + 1;
    static constexpr int32_t BATCH = 512, LANES = Columns::PADDING;

    struct Sphere {
        Point centre;
        double reach, inverse_scale2;
        int64_t row, number;
    };
    // One sphere's pairs. They are measured in vectors, and then added one by one.
    struct Batch {
        double distance2[BATCH + LANES];
        int32_t step[BATCH + LANES], bin[BATCH + LANES];
        int64_t weight[BATCH];
        int32_t size;
    };

#if defined(__x86_64__)
    // Without fused multiplications, so the bits are the same.
    __attribute__((target("avx2"))) void add_with_avx2(const Chunk& chunk) const { add_all(chunk); }
#endif

    __attribute__((always_inline)) void add_all(const Chunk& chunk) const {
        const Columns points(chunk.points, chunk.count, chunk.width, low_, high_, mean_reach_);
        const bool weighted = !points.weights.empty();
        std::vector<std::array<int32_t, 2>> runs;
        Batch batch{};
        for (const Sphere& sphere : spheres_) {
            uint64_t* sums =
                reinterpret_cast<uint64_t*>(chunk.sums) + sphere.row * (edges2_.size() + 1) * bins_;
            auto empty = [&] { weighted ? add_batch<true>(batch, sums) : add_batch<false>(batch, sums); };
            points.runs_near(sphere.centre, sphere.reach, runs);
            for (auto [first, end] : runs)
                while (first < end) {
                    const int32_t count = std::min(end - first, BATCH - batch.size);
                    if (chunk.sights)
                        measure<true>(sphere, chunk, points, first, count, batch);
                    else
                        measure<false>(sphere, chunk, points, first, count, batch);
                    if (weighted) std::copy_n(&points.weights[first], count, batch.weight + batch.size);
                    first += count, batch.size += count;
                    if (batch.size == BATCH) empty();
                }
            empty();
        }
    }

    // It goes on to the end of a vector. What it writes beyond `count` is overwritten or never read.
    template <bool ANGLES>
    __attribute__((always_inline)) void measure(const Sphere& sphere, const Chunk& chunk,
                                                const Columns& points, int32_t first, int32_t count,
                                                Batch& __restrict batch) const {
        const double *x = &points.along[0][first], *y = &points.along[1][first], *z = &points.along[2][first];
        const Point centre = sphere.centre;
        Point sight{};
        if (ANGLES) std::copy_n(chunk.sights + 3 * sphere.number, 3, sight.begin());
        const double inverse_scale2 = sphere.inverse_scale2, to_step = to_step_, half = bins_ / 2.0,
                     last = bins_ - 1;
        const int64_t at = batch.size, whole = (count + LANES - 1) / LANES * LANES;
        for (int64_t i = 0; i < whole; ++i) {
            const double dx = x[i] - centre[0], dy = y[i] - centre[1], dz = z[i] - centre[2];
            const double length2 = dx * dx + dy * dy + dz * dz, distance2 = inverse_scale2 * length2;
            batch.distance2[at + i] = distance2;
            batch.step[at + i] = std::min(distance2 * to_step, double(BEYOND));
            if (ANGLES) {
                const double along = dx * sight[0] + dy * sight[1] + dz * sight[2];
                // A point at the centre has the cosine 0.
                batch.bin[at + i] = std::min(along / std::sqrt(length2 + 1e-300) * half + half, last);
            }
        }
    }

    // The pairs beyond the shells are added too, since a branch for them would often be mispredicted.
    template <bool WEIGHTED> void add_batch(Batch& batch, uint64_t* __restrict sums) const {
        const int64_t size = batch.size;
#pragma GCC unroll 4
        for (int64_t i = 0; i < size; ++i) {
            int32_t offset = offsets_[batch.step[i]];
            if (__builtin_expect(offset < 0, false)) offset = shell_of(batch.distance2[i]) * bins_;
            sums[offset + batch.bin[i]] += WEIGHTED ? batch.weight[i] : 1;
        }
        batch.size = 0;
    }

    int32_t shell_of(double distance2) const {
        return std::lower_bound(edges2_.begin(), edges2_.end(), distance2) - edges2_.begin();
    }

    std::vector<double> edges2_;
    std::vector<Sphere> spheres_;
    std::array<int32_t, BEYOND + 1> offsets_;  // of the shell of each step of squared distance; -1 at an edge
    int32_t bins_;
    Point low_, high_;
    double to_step_, mean_reach_ = 0;
};

}  // namespace pversus
