// Picks the kernels for this CPU.
#pragma once

#include <type_traits>
#include <vector>

#include "kernels/kernels.hpp"

namespace ascpd {

// The sets that this CPU can run, fastest last.
std::vector<const InstructionSet*> supported_instruction_sets();

// The fastest, or the supported one that the environment variable ASCPD_KERNELS names.
const InstructionSet& instruction_set();

template <class T, class Set>
const auto& in_precision(const Set& set) {
  if constexpr (std::is_same_v<T, float>) {
    return set.single;
  } else {
    return set.full;
  }
}

template <class T>
const Kernels<T>& kernels(const InstructionSet& set = instruction_set()) {
  return in_precision<T>(set);
}

}  // namespace ascpd
