// The AVX-512 table without AVX-512 flags, so that its tiling is tested on any CPU.
#include "kernels/kernels.hpp"

namespace ascpd {
namespace {
constexpr int kVectorBytes = 32;
constexpr int kProductBytes = 64;
#include "kernels/table.inl"
}  // namespace

extern const InstructionSet kWideKernels{"wide", kTable<float>, kTable<double>, kFactorTable};

}  // namespace ascpd
