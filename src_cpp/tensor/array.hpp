// The user's memory, described in place: any real type, strides, alignment and byte order.
#pragma once

#include <cstdint>
#include <type_traits>
#include <vector>

#include "linalg/matrix.hpp"

namespace ascpd {

using Shape = std::vector<Index>;

struct ElementType {
  char kind = 'f';  // as in NumPy: b, i, u or f
  int bytes = 8;
  bool swapped = false;

  template <class T>
  bool is() const {
    return kind == 'f' && bytes == sizeof(T) && !swapped;
  }
};

struct StridedArray {
  const char* data = nullptr;
  ElementType type;
  Shape strides;  // in bytes
};

// A box of the tensor that is in memory.
struct Block {
  Shape origin;
  Shape shape;
  StridedArray values;
  StridedArray mask;  // bytes; no data when there is no mask
  bool mask_marks_missing = false;
  StridedArray weights{};  // of the entries' losses; no data when there are none

  bool has_mask() const { return mask.data != nullptr; }
  bool has_weights() const { return weights.data != nullptr; }
  Block of_weights() const { return {origin, shape, weights, {}}; }
};

// out[i] = gain * (the element at from + i * stride)
template <class T>
void convert(ElementType type, const char* from, Index stride, Index count, double gain, T* out);

// Writes NaN where the block's mask, read from `from` on, says that the entry is missing.
template <class T>
void apply_mask(const Block& block, const char* from, Index stride, Index count, T* out);

}  // namespace ascpd
