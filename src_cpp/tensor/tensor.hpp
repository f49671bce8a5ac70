// A tensor as the core sees it: blocks that come by in turn, in one process or several.
#pragma once

#include <cmath>
#include <functional>
#include <memory>
#include <vector>

#include "linalg/dense.hpp"
#include "runtime/team.hpp"
#include "tensor/array.hpp"

namespace ascpd {

struct Tensor {
  using Visitor = std::function<void(const Block&)>;

  Shape shape;             // over all processes
  Shape block_shape;       // of the largest block
  std::vector<int> order;  // the modes from slowest to fastest in memory

  // Visits this process's blocks, always in the same order. An array in memory is one block.
  std::function<void(const Visitor&)> for_each_block;
  // Replaces the values by their sums over all processes; empty for a single process.
  std::function<void(double*, Index)> all_reduce;

  double scale = 1;   // the entries are the stored values times this power of two
  double energy = 0;  // ‖X‖² over the observed entries
  bool has_holes = false;
  Factors fill;  // if set, the model that stands in for the missing entries

  int modes() const { return static_cast<int>(shape.size()); }

  double size() const {
    double entries = 1;
    for (const Index length : shape) entries *= static_cast<double>(length);
    return entries;
  }

  void sum_over_processes(double* values, Index count) const {
    if (all_reduce) all_reduce(values, count);
  }

  // A further power of two that keeps products and squares within the range of T. It is 1 where
  // it can be, since only then is the data used in place.
  template <class T>
  double gain() const {
    const double typical = std::sqrt(energy / size());
    const bool safe = sizeof(T) == sizeof(double) || (typical > 1e-8 && typical < 1e8);
    return safe ? 1 : 1 / power_of_two_near(typical);
  }
};

}  // namespace ascpd
