// 128-bit vectors: SSE2, NEON.
#include "kernels/loss_kernels.hpp"

namespace ascpd {
namespace {
constexpr int kVectorBytes = 16;
#include "kernels/losses.inl"
}  // namespace

const LossKernels* const kPortableLosses = kLosses;

}  // namespace ascpd
