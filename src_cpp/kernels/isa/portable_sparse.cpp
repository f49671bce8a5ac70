// 128-bit vectors: SSE2, NEON.
#include "kernels/sparse_kernels.hpp"

namespace ascpd {
namespace {
constexpr int kVectorBytes = 16;
#include "kernels/sparse.inl"
}  // namespace

const SparseSet kPortableSparseKernels{kSparseTable<float>, kSparseTable<double>};

}  // namespace ascpd
