// The kernels for processors with AVX-512. Shared headers come first, so that they stay portable.
#include "interface.hpp"

#if defined(__x86_64__)
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx512f,fma"))), apply_to = function)
#else
#pragma GCC target("avx512f,fma")
#endif

#define VECTOR_BYTES 64
namespace pversus::avx512 {
#include "passes.hpp"
}

#if defined(__clang__)
#pragma clang attribute pop
#endif
#endif
