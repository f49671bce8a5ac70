// Compiled with AVX-512.
#include "kernels/loss_kernels.hpp"

namespace ascpd {
namespace {
constexpr int kVectorBytes = 64;
#include "kernels/losses.inl"
}  // namespace

const LossKernels* const kAvx512Losses = kLosses;

}  // namespace ascpd
