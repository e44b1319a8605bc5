// Witnesses, parents and membership, all from a list of spheres in their order.
//
// A cell belongs to the latest child that covers it, or else to the earliest sphere that does.
#pragma once
#include "geometry.hpp"

namespace pversus {

class SphereList {
  public:
    SphereList(const Mesh& mesh, const Sphere* spheres, int64_t count, const std::vector<double>& radii)
        : mesh_(mesh), spheres_(spheres, spheres + count), radii_(radii), balls_(sphere_balls(mesh, radii)),
          nodes_(centres(mesh, spheres, count)), touching_(mesh, nodes_, mesh.span(2 * radii[0])),
          covering_(mesh, nodes_, mesh.span(radii[0])) {}

    // The cell of sphere `i` that is the (allowed + 1)-th to lie in an earlier sphere, or -1.
    int64_t witness(int64_t i, int64_t allowed) const {
        const Ball& ball = balls_[spheres_[i].level];
        const std::vector<Image> images = earlier_images(i);
        std::vector<const Image*> in_plane;
        std::vector<std::pair<int32_t, int32_t>> runs;
        for (int32_t dx = -ball.x_extent; dx <= ball.x_extent; ++dx) {
            in_plane.clear();
            for (const Image& image : images)
                if (std::abs(dx - image.offset[0]) <= image.ball->x_extent) in_plane.push_back(&image);
            for (int32_t dy = -ball.other_extent; dy <= ball.other_extent && !in_plane.empty(); ++dy) {
                const int32_t half = ball.half(dx, dy);
                if (half < 0) continue;
                runs.clear();
                for (const Image* image : in_plane) {
                    if (std::abs(dy - image->offset[1]) > image->ball->other_extent) continue;
                    const int32_t other = image->ball->half(dx - image->offset[0], dy - image->offset[1]);
                    const int32_t first = std::max(-half, image->offset[2] - other), last = std::min(half, image->offset[2] + other);
                    if (first <= last) runs.emplace_back(first, last);
                }
                std::sort(runs.begin(), runs.end());
                int32_t next = -half;
                for (auto [first, last] : runs) {
                    first = std::max(first, next);
                    if (first > last) continue;
                    if (first + allowed <= last) return mesh_.index(nodes_[i][0] + dx, nodes_[i][1] + dy, nodes_[i][2] + first + allowed);
                    allowed -= last - first + 1, next = last + 1;
                }
            }
        }
        return -1;
    }

    // The sphere that holds a cell once the first `before` spheres are placed, or -1.
    int64_t holder(int64_t cell, int64_t before, const uint8_t* is_child) const {
        const Node node = mesh_.node(cell);
        int64_t child = -1, earliest = before;
        covering_.each_near(node, [&](int64_t j) {
            if (j >= before || mesh_.distance2(node, nodes_[j]) > inside_limit(radii_[spheres_[j].level])) return;
            earliest = std::min(earliest, j);
            if (is_child[j]) child = std::max(child, j);
        });
        return child >= 0 ? child : earliest < before ? earliest : -1;
    }

    // Prepares `count_cells` and `paint` for the planes in [start, stop).
    void cut_planes(int64_t start, int64_t stop, const uint8_t* is_child) {
        start_ = start;
        cuts_.assign(stop - start, {});
        auto cut = [&](int64_t i) {
            const int32_t extent = balls_[spheres_[i].level].x_extent;
            for (int32_t dx = -extent; dx <= extent; ++dx)
                if (int64_t x = mesh_.wrap(0, nodes_[i][0] + dx); x >= start && x < stop) cuts_[x - start].push_back({uint32_t(i), dx});
        };
        for (int64_t i = spheres_.size() - 1; i >= 0; --i)
            if (is_child[i]) cut(i);
        for (size_t i = 0; i < spheres_.size(); ++i)
            if (!is_child[i]) cut(i);
    }

    // Adds the cells that each sphere holds in plane x to `counts`.
    void count_cells(int64_t x, int64_t* counts) const {
        const int64_t words = (mesh_.n[2] + 63) / 64;
        std::vector<uint64_t> taken(mesh_.n[1] * words);
        for (const Cut& cut : cuts_[x - start_])
            each_run(cut, [&](int64_t y, int64_t first, int64_t last) {
                for (int64_t z = first; z <= last; z = (z | 63) + 1) {
                    uint64_t& word = taken[y * words + (z >> 6)];
                    const uint64_t bits = ~uint64_t(0) << (z & 63) & ~uint64_t(0) >> std::max<int64_t>(0, (z | 63) - last);
                    counts[cut.sphere] += __builtin_popcountll(bits & ~word);
                    word |= bits;
                }
            });
    }

    template <class Label> void paint(int64_t x, const int64_t* ids, Label* plane) const {
        const std::vector<Cut>& cuts = cuts_[x - start_];
        for (auto cut = cuts.rbegin(); cut != cuts.rend(); ++cut)
            each_run(*cut, [&](int64_t y, int64_t first, int64_t last) {
                std::fill_n(plane + y * mesh_.n[2] + first, last - first + 1, Label(ids[cut->sphere]));
            });
    }

  private:
    struct Image {
        Node offset;
        const Ball* ball;
    };
    // A sphere's disc in a plane. A plane's are listed strongest claim first.
    struct Cut {
        uint32_t sphere;
        int32_t dx;
    };

    // In a small box a sphere can meet another from both sides, so every periodic image counts.
    std::vector<Image> earlier_images(int64_t i) const {
        std::vector<Image> images;
        touching_.each_near(nodes_[i], [&](int64_t j) {
            const double touch = inside_limit(radii_[spheres_[i].level] + radii_[spheres_[j].level]) * (1 + 1e-9);
            if (j >= i || mesh_.distance2(nodes_[i], nodes_[j]) > touch) return;
            for (int side = 0; side < 8; ++side) {
                Node offset;
                for (int a = 0; a < 3; ++a) offset[a] = mesh_.wrap(a, nodes_[j][a] - nodes_[i][a]) - (side >> a & 1) * mesh_.n[a];
                if (mesh_.length2(offset[0], offset[1], offset[2]) <= touch) images.push_back({offset, &balls_[spheres_[j].level]});
            }
        });
        return images;
    }

    template <class Visit> void each_run(const Cut& cut, Visit visit) const {
        const Ball& ball = balls_[spheres_[cut.sphere].level];
        const Node& centre = nodes_[cut.sphere];
        for (int32_t dy = -ball.other_extent; dy <= ball.other_extent; ++dy)
            if (const int32_t half = ball.half(cut.dx, dy); half >= 0) {
                const int64_t y = mesh_.wrap(1, centre[1] + dy);
                mesh_.runs(2, centre[2], half, [&](int64_t first, int64_t last) { visit(y, first, last); });
            }
    }

    Mesh mesh_;
    std::vector<Sphere> spheres_;
    std::vector<double> radii_;
    std::vector<Ball> balls_;
    std::vector<Node> nodes_;
    CellList touching_, covering_;
    int64_t start_ = 0;
    std::vector<std::vector<Cut>> cuts_;
};

}  // namespace pversus
