// The three passes of a real 3-D transform, each as load, transform and store of one tile after another.
//
// Only backward line transforms exist. On real input they give the conjugate of the forward transform.
#include "tile.hpp"
#include "window.hpp"

INLINE int64_t rows_in(const Workspace& w, int64_t y_block) {
    return std::min<int64_t>(RUN_ROWS, w.y.n - y_block * RUN_ROWS);
}

#include "x_pass.hpp"
#include "y_pass.hpp"
#include "z_pass.hpp"

template <class T> void transform_tile(const Workspace& w) {
    Tile<T>::in_place(w.x, (typename Simd<T>::Row*)w.tile, {});
}

template <class T> Kernels table() {
    return {transform_tile<T>, ZPass<T>::forward, YPass<T>::forward, XPass<T>::forward,
            XPass<T>::inverse, YPass<T>::inverse, ZPass<T>::inverse, ZPass<T>::scan};
}

Kernels kernels(bool single) { return single ? table<float>() : table<double>(); }
