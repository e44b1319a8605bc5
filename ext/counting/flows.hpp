// Adding the velocities of chunks of points to shells that are stacked round many centres.
#pragma once
#include <utility>

#include "columns.hpp"

namespace pversus {

// A signed integer of 192 bits. It holds the sum of any 2^64 products of two int64s exactly.
struct WideSum {
    uint64_t limbs[3];  // the lowest first

    void add(int64_t a, int64_t b) {
        using Unsigned = unsigned __int128;
        const __int128 term = __int128(a) * b;
        const Unsigned before = Unsigned(limbs[1]) << 64 | limbs[0], after = before + Unsigned(term);
        limbs[0] = uint64_t(after), limbs[1] = uint64_t(after >> 64);
        limbs[2] += uint64_t(after < before) - uint64_t(term < 0);
    }
};

class Flows {
public:
    // A row of points has x, y, z, an int64 weight, and a velocity in km/s that is below that of light.
    static constexpr int64_t WIDTH = 7;

    // The sums of a shell are of the weight times 1, v_r, v_los², v_los μ and μ². Each of those is first
    // multiplied by the largest power of two that keeps it within an int64, and cut to a whole number.
    static constexpr int SUMS = 5;
    static constexpr int BITS[SUMS] = {0, 44, 26, 44, 62};

    // Shell j holds the squared distances in [edges2[j], edges2[j + 1]). `sight` is a unit vector.
    Flows(const double* centres, int64_t count, std::vector<double> edges2, const double* sight)
        : edges2_(std::move(edges2)),
          sight_{sight[0], sight[1], sight[2]},
          reach_(std::sqrt(edges2_.back())),
          to_step_(STEPS / reach_) {
        low_.fill(INFINITY), high_.fill(-INFINITY);
        for (const double* centre = centres; centre < centres + 3 * count; centre += 3) {
            centres_.push_back({centre[0], centre[1], centre[2]});
            for (int a = 0; a < 3; ++a)
                low_[a] = std::min(low_[a], centre[a] - 1.001 * reach_),
                high_[a] = std::max(high_[a], centre[a] + 1.001 * reach_);
        }
        for (int32_t step = 0, shell = 0; step <= STEPS; ++step) {
            const double least = std::max(step - 0.01, 0.0) / to_step_;
            while (edges2_[shell + 1] <= least * least) ++shell;
            first_shell_[step] = shell;
        }
    }

    void add(const double* rows, int32_t count, WideSum* sums) const {
        const Columns points(rows, count, WIDTH, low_, high_, reach_);
        std::vector<Point> velocities(points.order.size());
        for (size_t i = 0; i < velocities.size(); ++i)
            std::copy_n(rows + points.order[i] * WIDTH + 4, 3, velocities[i].begin());
        std::vector<std::array<int32_t, 2>> runs;
        for (const Point& centre : centres_) {
            points.runs_near(centre, reach_, runs);
            for (const auto& [first, end] : runs)
                for (int32_t i = first; i < end; ++i) {
                    const Point offset{points.along[0][i] - centre[0], points.along[1][i] - centre[1],
                                       points.along[2][i] - centre[2]};
                    add_pair(offset, velocities[i], points.weights[i], sums);
                }
        }
    }

private:
    static constexpr int32_t STEPS = 4096;

    static double dot(const Point& a, const Point& b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

    void add_pair(const Point& offset, const Point& velocity, int64_t weight, WideSum* sums) const {
        const double distance2 = dot(offset, offset);
        if (distance2 < edges2_.front() || distance2 >= edges2_.back()) return;
        // A point at the centre has no direction, so its v_r and μ are 0.
        const double distance = std::sqrt(distance2), inverse = distance > 1e-150 ? 1 / distance : 0;
        int64_t shell = first_shell_[int32_t(distance * to_step_)];
        while (edges2_[shell + 1] <= distance2) ++shell;
        const double mu = dot(offset, sight_) * inverse, along = dot(velocity, sight_);
        const double values[SUMS] = {1, dot(offset, velocity) * inverse, along * along, along * mu, mu * mu};
        for (int k = 0; k < SUMS; ++k)
            sums[shell * SUMS + k].add(weight, int64_t(values[k] * double(int64_t(1) << BITS[k])));
    }

    std::vector<double> edges2_;
    std::vector<Point> centres_;
    Point sight_, low_, high_;
    double reach_, to_step_;
    std::array<int32_t, STEPS + 1> first_shell_;  // that can hold a point at each step of distance
};

}  // namespace pversus
