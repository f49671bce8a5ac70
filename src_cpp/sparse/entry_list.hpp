// A sparse tensor as the core sees it: this process's entries, where the caller keeps them.
#pragma once

#include <cstring>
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

// Loops over entries take this many at a time and one column after another, which keeps each loop
// simple and its data in cache.
constexpr Index kEntryBlock = 512;

// An index for each item. Wider integers are read through their lowest 32 bits.
struct Column {
  const char* first = nullptr;
  Index stride = 0;  // in bytes

  static Column of(const Id* ids, Index step = 1) {
    return {reinterpret_cast<const char*>(ids), step * Index{sizeof(Id)}};
  }

  Id operator[](Index item) const {
    Id id = 0;
    std::memcpy(&id, first + item * stride, sizeof(Id));
    return id;
  }
};

class Pattern;

// No entry is NaN or listed twice. The count and every length fit an Id.
struct EntryList {
  Shape shape;  // over all processes
  Index count = 0;
  bool unlisted_missing = false;  // or else zero

  std::vector<Column> indices;  // for each mode
  const void* values = nullptr;
  bool wide_values = true;          // float64, or else float32
  const double* weights = nullptr;  // of the entries' losses, if they have any
  // Where the unlisted entries are zero but do not all count alike: the weights of all places, and
  // the same with 1 for each that is observed.
  std::shared_ptr<const Pattern> weighing, observed;

  // Replaces the values by their sums over all processes; empty for a single process.
  std::function<void(double*, Index)> all_reduce;
  double scale = 1;   // the entries are the stored values times this power of two
  double energy = 0;  // ‖X‖² over all processes

  int modes() const { return static_cast<int>(shape.size()); }

  Id index(Index entry, int mode) const { return indices[mode][entry]; }

  double value(Index entry) const {
    return scale * (wide_values ? static_cast<const double*>(values)[entry]
                                : static_cast<const float*>(values)[entry]);
  }

  // Calls job(the stored values, as an array of their own type).
  template <class Job>
  void with_values(const Job& job) const {
    wide_values ? job(static_cast<const double*>(values)) : job(static_cast<const float*>(values));
  }

  void sum_over_processes(double* sums, Index size) const {
    if (all_reduce) all_reduce(sums, size);
  }
};

// out = `sums` with its columns times `scales`, which is padded, added up over all processes.
template <class T>
void deliver(const EntryList& entries, const Matrix<T>& sums, const std::vector<double>& scales,
             Factor& out) {
  out.scratch(sums.rows(), sums.cols());
  const Index width = out.stride();
  team::run_on_rows(out, [&](Range rows) {
    for (Index i = rows.first; i < rows.end(); ++i) {
      const T* from = sums.row(i);
      double* to = out.row(i);
      for (Index r = 0; r < width; ++r) to[r] = from[r] * scales[r];
    }
  });
  entries.sum_over_processes(out.data(), out.size());
}

}  // namespace ascpd
