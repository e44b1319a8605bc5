// The kernels for processors with AVX2 and FMA. Shared headers come first, so that they stay portable.
#include "interface.hpp"

#if defined(__x86_64__)
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define VECTOR_BYTES 32
namespace pversus::avx2 {
#include "passes.hpp"
}

#if defined(__clang__)
#pragma clang attribute pop
#endif
#endif
