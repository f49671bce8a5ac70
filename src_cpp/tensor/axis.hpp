// Several modes run together into one index, the last of them fastest.
#pragma once

#include <array>

#include "kernels/kernels.hpp"
#include "runtime/team.hpp"
#include "tensor/array.hpp"

namespace ascpd {

class Axis {
 public:
  Axis() = default;
  Axis(const Shape& shape, const Shape& strides, const int* first_mode, const int* last_mode) {
    for (const int* mode = first_mode; mode != last_mode; ++mode) {
      const Index length = shape[*mode];
      length_ *= length;
      if (length == 1) continue;
      if (levels_ > 0 && strides_[levels_ - 1] == strides[*mode] * length) {
        lengths_[levels_ - 1] *= length;
      } else {
        lengths_[levels_++] = length;
      }
      strides_[levels_ - 1] = strides[*mode];
    }
  }

  Index length() const { return length_; }
  bool evenly_spaced() const { return levels_ <= 1; }
  Index inner_stride() const { return levels_ > 0 ? strides_[levels_ - 1] : 0; }

  Index offset(Index index) const {
    if (evenly_spaced()) return index * inner_stride();
    Index bytes = 0;
    for (int level = levels_ - 1; level >= 0; --level) {
      bytes += index % lengths_[level] * strides_[level];
      index /= lengths_[level];
    }
    return bytes;
  }

  // Calls visit(position in the range, byte offset, count) for each evenly spaced run.
  template <class Visit>
  void for_each_run(Range range, const Visit& visit) const {
    for (Index index = range.first; index < range.end();) {
      Index count = range.end() - index;
      if (!evenly_spaced()) {
        count = std::min(count, lengths_[levels_ - 1] - index % lengths_[levels_ - 1]);
      }
      visit(index - range.first, offset(index), count);
      index += count;
    }
  }

 private:
  std::array<Index, kMaxModes> lengths_;
  std::array<Index, kMaxModes> strides_;
  int levels_ = 0;
  Index length_ = 1;
};

}  // namespace ascpd
