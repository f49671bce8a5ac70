// Draws fibers uniformly without replacement.
#pragma once

#include <vector>

#include "runtime/random.hpp"
#include "tensor/array.hpp"

namespace ascpd {

class FiberSampler {
 public:
  FiberSampler(Shape shape, Index largest_batch) : shape_(std::move(shape)) {
    std::size_t slots = 16;
    while (slots < 4 * static_cast<std::size_t>(largest_batch)) slots *= 2;
    taken_.resize(slots);
  }

  // Exact up to kCountable.
  double population(int mode) const {
    double fibers = 1;
    for (int m = 0; m < modes(); ++m) fibers *= m == mode ? 1 : static_cast<double>(shape_[m]);
    return fibers;
  }

  // Writes `count` rows of one index a mode. Floyd's algorithm: one draw a fiber, even when the
  // batch is all of them.
  void draw(int mode, Index count, Random& random, Index* fibers) {
    if (population(mode) > kCountable) return draw_indices(mode, count, random, fibers);
    std::fill(taken_.begin(), taken_.end(), kFree);
    const auto total = static_cast<Index>(population(mode));
    const int slowest = mode == 0 ? 1 : 0;
    for (Index limit = total - count; limit < total; ++limit, fibers += modes()) {
      Index number = random.below(limit + 1);
      if (!take(number)) take(number = limit);
      fibers[mode] = 0;
      for (int m = modes() - 1; m > slowest; --m) {
        if (m == mode) continue;
        const Index rest = number / shape_[m];
        fibers[m] = number - rest * shape_[m];
        number = rest;
      }
      fibers[slowest] = number;
    }
  }

 private:
  static constexpr Index kFree = -1;
  static constexpr double kCountable = 0x1p53;
  int modes() const { return static_cast<int>(shape_.size()); }

  // Among so many fibers, none would be drawn twice anyway.
  void draw_indices(int mode, Index count, Random& random, Index* fibers) const {
    for (Index f = 0; f < count; ++f) {
      for (int m = 0; m < modes(); ++m) *fibers++ = m == mode ? 0 : random.below(shape_[m]);
    }
  }

  bool take(Index number) {
    const std::size_t mask = taken_.size() - 1;
    std::size_t slot = (static_cast<std::uint64_t>(number) * 0x9e3779b97f4a7c15ULL >> 32U) & mask;
    for (; taken_[slot] != kFree; slot = (slot + 1) & mask) {
      if (taken_[slot] == number) return false;
    }
    taken_[slot] = number;
    return true;
  }

  Shape shape_;
  std::vector<Index> taken_;  // a hash set with open addressing
};

}  // namespace ascpd
