// A sparse tensor as the core sees it: this process's entries, where the caller keeps them.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "kernels/sparse_kernels.hpp"
#include "linalg/dense.hpp"
#include "runtime/team.hpp"
#include "tensor/array.hpp"

namespace ascpd {

// A vector whose new items are left unset.
template <class T>
using Buffer = std::vector<T, AlignedAllocator<T>>;

// No entry is NaN or listed twice. The count and every length fit an Id.
struct EntryList {
  Shape shape;  // over all processes
  Index count = 0;
  bool unlisted_missing = false;  // or else zero

  const void* indices = nullptr;
  bool wide_indices = true;  // 64 bits each, or else 32
  Index entry_stride = 0;    // in indices
  Index mode_stride = 1;
  const void* values = nullptr;
  bool wide_values = true;  // float64, or else float32

  std::shared_ptr<Team> team;
  // Replaces the values by their sums over all processes; empty for a single process.
  std::function<void(double*, Index)> all_reduce;
  double scale = 1;   // the entries are the stored values times this power of two
  double energy = 0;  // ‖X‖² over all processes

  int modes() const { return static_cast<int>(shape.size()); }

  Id index(Index entry, int mode) const {
    const Index at = entry * entry_stride + mode * mode_stride;
    return wide_indices ? static_cast<Id>(static_cast<const std::uint64_t*>(indices)[at])
                        : static_cast<const Id*>(indices)[at];
  }

  double value(Index entry) const {
    return scale * (wide_values ? static_cast<const double*>(values)[entry]
                                : static_cast<const float*>(values)[entry]);
  }

  void sum_over_processes(double* sums, Index size) const {
    if (all_reduce) all_reduce(sums, size);
  }
};

}  // namespace ascpd
