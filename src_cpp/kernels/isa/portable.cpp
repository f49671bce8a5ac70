// 128-bit vectors, which every compiler target has or emulates: SSE2, NEON.
#include "kernels/kernels.hpp"

namespace ascpd {
namespace {
constexpr int kVectorBytes = 16;
constexpr int kProductBytes = 16;
#include "kernels/table.inl"
}  // namespace

const InstructionSet kPortableKernels{"portable", kTable<float>, kTable<double>, kFactorTable};

}  // namespace ascpd
