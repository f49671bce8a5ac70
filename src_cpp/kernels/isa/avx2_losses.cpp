// Compiled with AVX2 and FMA.
#include "kernels/loss_kernels.hpp"

namespace ascpd {
namespace {
constexpr int kVectorBytes = 32;
#include "kernels/losses.inl"
}  // namespace

const LossKernels* const kAvx2Losses = kLosses;

}  // namespace ascpd
