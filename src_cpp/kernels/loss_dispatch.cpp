#include <cstring>
#include <stdexcept>
#include <string>

#include "kernels/loss_kernels.hpp"

namespace ascpd {

const LossKernels& loss_kernels(const char* name, [[maybe_unused]] const InstructionSet& set) {
  const LossKernels* loss = kPortableLosses;
#ifdef ASCPD_X86_KERNELS
  if (&set != &kPortableKernels) loss = kAvx2Losses;
#endif
  for (; loss->name != nullptr; ++loss) {
    if (std::strcmp(loss->name, name) == 0) return *loss;
  }
  throw std::invalid_argument(std::string("unknown loss ") + name);
}

}  // namespace ascpd
