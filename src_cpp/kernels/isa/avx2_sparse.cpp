// Compiled with AVX2 and FMA.
#include "kernels/sparse_kernels.hpp"

namespace ascpd {
namespace {
constexpr int kVectorBytes = 32;
#include "kernels/sparse.inl"
}  // namespace

const SparseSet kAvx2SparseKernels{kSparseTable<float>, kSparseTable<double>};

}  // namespace ascpd
