// 128-bit vectors: SSE2, NEON.
#include "kernels/slice_kernels.hpp"

namespace ascpd {
namespace {
constexpr int kVectorBytes = 16;
#include "kernels/slices.inl"
}  // namespace

const SliceKernels kPortableSliceKernels = kSliceTable;

}  // namespace ascpd
