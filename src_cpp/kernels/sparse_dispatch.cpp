#include <type_traits>

#include "kernels/sparse_kernels.hpp"

namespace ascpd {

template <class T>
const SparseKernels<T>& sparse_kernels([[maybe_unused]] const InstructionSet& set) {
  const SparseSet* chosen = &kPortableSparseKernels;
#ifdef ASCPD_X86_KERNELS
  // Rows are padded to 32 bytes, so AVX-512 has nothing to add.
  if (&set != &kPortableKernels) chosen = &kAvx2SparseKernels;
#endif
  if constexpr (std::is_same_v<T, float>) {
    return chosen->single;
  } else {
    return chosen->full;
  }
}

template const SparseKernels<float>& sparse_kernels(const InstructionSet&);
template const SparseKernels<double>& sparse_kernels(const InstructionSet&);

}  // namespace ascpd
