// A chunk of points, sorted into columns along z so that those near a sphere lie in a few runs.
#pragma once
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <vector>

namespace pversus {

using Point = std::array<double, 3>;

class Columns {
public:
    static constexpr int64_t PADDING = 8;  // points that may be read beyond the last

    // Of the rows between `low` and `high`, for spheres of about this `reach`. A fourth column is an int64
    // weight.
    Columns(const double* rows, int32_t count, int64_t width, Point low, Point high, double reach) {
        fit(rows, count, width, low, high, reach);
        starts_.resize(shape_[0] * shape_[1] * shape_[2] + 2);
        std::vector<int32_t> cells(count);
        for (int32_t row = 0; row < count; ++row) cells[row] = cell_of(rows + row * width);
        for (const int32_t cell : cells)
            if (cell >= 0) ++starts_[cell + 2];
        for (size_t i = 2; i < starts_.size(); ++i) starts_[i] += starts_[i - 1];
        order.resize(starts_.back());
        for (int32_t row = 0; row < count; ++row)
            if (cells[row] >= 0) order[starts_[cells[row] + 1]++] = row;

        for (std::vector<double>& values : along) values.resize(order.size() + PADDING);
        weights.resize(width > 3 ? order.size() : 0);
        for (size_t i = 0; i < order.size(); ++i) {
            const double* row = rows + order[i] * width;
            for (int a = 0; a < 3; ++a) along[a][i] = row[a];
            if (width > 3) std::memcpy(&weights[i], row + 3, sizeof(int64_t));
        }
    }

    // Lists the first and the end of runs that hold every point within `reach` of `centre`.
    void runs_near(const Point& centre, double reach, std::vector<std::array<int32_t, 2>>& runs) const {
        runs.clear();
        reach *= 1 + 1e-6;  // rounding must not hide a point that the exact test would count
        for (int a = 0; a < 3; ++a)
            if (centre[a] + reach < low_[a] || centre[a] - reach > high_[a]) return;
        const int64_t last_i = index(0, centre[0] + reach), last_j = index(1, centre[1] + reach);
        for (int64_t i = index(0, centre[0] - reach); i <= last_i; ++i)
            for (int64_t j = index(1, centre[1] - reach); j <= last_j; ++j) {
                const double left = reach * reach - gap2(0, centre[0], i) - gap2(1, centre[1], j);
                if (left < 0) continue;
                const double half = std::sqrt(left);
                const int32_t* column = &starts_[(i * shape_[1] + j) * shape_[2]];
                runs.push_back({column[index(2, centre[2] - half)], column[index(2, centre[2] + half) + 1]});
            }
    }

    std::vector<double> along[3];
    std::vector<int64_t> weights;  // or none
    std::vector<int32_t> order;    // the row that each point came from

private:
    // Narrower columns would hold fewer points in vain, but each run has a cost of its own.
    static constexpr double POINTS_A_REACH = 20, POINTS_A_CELL = 3;

    void fit(const double* rows, int32_t count, int64_t width, Point low, Point high, double reach) {
        low_ = high, high_ = low;
        for (int32_t row = 0; row < count; ++row)
            for (int a = 0; a < 3; ++a)
                low_[a] = std::min(low_[a], rows[row * width + a]),
                high_[a] = std::max(high_[a], rows[row * width + a]);
        Point side;
        for (int a = 0; a < 3; ++a) {
            low_[a] = std::max(low_[a], low[a]), high_[a] = std::min(high_[a], high[a]);
            side[a] = std::max(high_[a] - low_[a], reach);
        }
        const double density = std::max(count, 1) / (side[0] * side[1] * side[2]);
        const double across = std::max(std::sqrt(POINTS_A_REACH / (density * reach)), reach / 8);
        for (int a = 0; a < 2; ++a) shape_[a] = std::clamp(std::round(side[a] / across), 1.0, 1024.0);
        shape_[2] = std::max(count / (POINTS_A_CELL * shape_[0] * shape_[1]), 1.0);
        for (int a = 0; a < 3; ++a) cell_[a] = side[a] / shape_[a], inverse_[a] = shape_[a] / side[a];
    }

    int64_t index(int axis, double place) const {
        return std::min(std::max((place - low_[axis]) * inverse_[axis], 0.0), shape_[axis] - 1.0);
    }

    int32_t cell_of(const double* point) const {
        int64_t cell = 0;
        for (int a = 0; a < 3; ++a) {
            if (point[a] < low_[a] || point[a] > high_[a]) return -1;
            cell = cell * shape_[a] + index(a, point[a]);
        }
        return cell;
    }

    double gap2(int axis, double place, int64_t cell) const {
        const double offset = place - low_[axis] - cell * cell_[axis];
        const double gap = std::max(std::max(-offset, offset - cell_[axis]), 0.0);
        return gap * gap;
    }

    Point low_, high_, cell_, inverse_;
    int64_t shape_[3];
    std::vector<int32_t> starts_;
};

}  // namespace pversus
