// Compiled with AVX-512. Rows are padded to 32 bytes, so not every kernel uses 64.
#include "kernels/kernels.hpp"

namespace ascpd {
namespace {
constexpr int kVectorBytes = 32;
constexpr int kProductBytes = 64;
#include "kernels/table.inl"
}  // namespace

const InstructionSet kAvx512Kernels{"avx512", kTable<float>, kTable<double>, kFactorTable};

}  // namespace ascpd
