// Compiled with AVX2 and FMA.
#include "kernels/slice_kernels.hpp"

namespace ascpd {
namespace {
constexpr int kVectorBytes = 32;
#include "kernels/slices.inl"
}  // namespace

const SliceKernels kAvx2SliceKernels = kSliceTable;

}  // namespace ascpd
