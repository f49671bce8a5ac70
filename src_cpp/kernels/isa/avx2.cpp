// Compiled with AVX2 and FMA.
#include "kernels/kernels.hpp"

namespace ascpd {
namespace {
constexpr int kVectorBytes = 32;
constexpr int kProductBytes = 32;
#include "kernels/table.inl"
}  // namespace

const InstructionSet kAvx2Kernels{"avx2", kTable<float>, kTable<double>, kFactorTable};

}  // namespace ascpd
