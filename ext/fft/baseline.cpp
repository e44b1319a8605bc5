// The kernels for SSE2, NEON, or whatever else the compiler targets by default.
#include "interface.hpp"

#define VECTOR_BYTES 16
namespace pversus::baseline {
#include "passes.hpp"
}
