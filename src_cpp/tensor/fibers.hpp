// Reading chosen fibers of a block.
#pragma once

#include <cstdint>

#include "runtime/team.hpp"
#include "tensor/array.hpp"
#include "tensor/line_list.hpp"

namespace ascpd {

// A fiber is named by one index a mode, of which its own mode's is ignored.
class FiberReader {
 public:
  FiberReader(const Block& block, int mode, double gain)
      : block_(block), mode_(mode), gain_(gain) {}

  int modes() const { return static_cast<int>(block_.shape.size()); }

  bool holds(const Index* fiber) const {
    for (int m = 0; m < modes(); ++m) {
      const Index local = fiber[m] - block_.origin[m];
      if (m != mode_ && (local < 0 || local >= block_.shape[m])) return false;
    }
    return true;
  }

  // Copies `entries` of each fiber into a row of `out`, with NaN where missing.
  template <class T>
  void read(const Index* fibers, Range entries, MatrixView<T> out) const {
    const Index stride = block_.values.strides[mode_];
    // Across the slow modes, neighbouring fibers share cache lines: read them in short strips.
    const Index strip = contiguous() ? entries.count : 128;
    for (Index at = 0; at < entries.count; at += strip) {
      const Index count = std::min(strip, entries.count - at);
      for (Index f = 0; f < out.rows; ++f) {
        const Index* fiber = fibers + f * modes();
        convert(block_.values.type, address(block_.values, fiber, entries.first + at), stride,
                count, gain_, out.row(f) + at);
        if (block_.has_mask()) {
          apply_mask(block_, address(block_.mask, fiber, entries.first + at),
                     block_.mask.strides[mode_], count, out.row(f) + at);
        }
      }
    }
  }

  // Whether the kernels can take the fibers where they lie.
  template <class T>
  bool in_place() const {
    const auto misaligned = [](Index bytes) { return bytes % Index{sizeof(T)} != 0; };
    const StridedArray& values = block_.values;
    return values.type.is<T>() && contiguous() && gain_ == 1 && !block_.has_mask() &&
           reinterpret_cast<std::uintptr_t>(values.data) % sizeof(T) == 0 &&
           std::none_of(values.strides.begin(), values.strides.end(), misaligned);
  }

  template <class T>
  const T* start(const Index* fiber, Index entry) const {
    return reinterpret_cast<const T*>(address(block_.values, fiber, entry));
  }

  Lookahead lookahead(const Index* fibers, Index count, Range entries, LineList& list) const {
    list.clear();
    for (Index f = 0; contiguous() && f < count; ++f) {
      list.add(address(block_.values, fibers + f * modes(), entries.first),
               entries.count * block_.values.type.bytes + LineList::kLineBytes / 2);
    }
    return list.lookahead();
  }

 private:
  bool contiguous() const { return block_.values.strides[mode_] == block_.values.type.bytes; }

  const char* address(const StridedArray& array, const Index* fiber, Index entry) const {
    Index offset = 0;
    for (int m = 0; m < modes(); ++m) {
      offset += (m == mode_ ? entry : fiber[m] - block_.origin[m]) * array.strides[m];
    }
    return array.data + offset;
  }

  const Block& block_;
  int mode_;
  double gain_;
};

}  // namespace ascpd
