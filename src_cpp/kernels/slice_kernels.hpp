// The hot loops of PARAFAC2, as one table for each instruction set. Like kernels.hpp, this header
// must hold no inline function.
#pragma once

#include <cstdint>

#include "kernels/kernels.hpp"

namespace ascpd {

// Row i has its entries in `columns`, from starts[i] to starts[i + 1].
struct RowPattern {
  const std::int64_t* starts = nullptr;
  const std::int32_t* columns = nullptr;
};

// Some rows of a sparse matrix, beside a tall and a wide factor whose rows are `width` long.
struct SparseRows {
  RowPattern pattern;
  Index first;
  Index end;
  Index width;
};

struct SliceKernels {
  Index lanes;
  // Replaces `lanes` matrices by their polar factors. Entry (i, r) of a lane's is at
  // (r * height + i) * lanes + lane, and is at most about 1. `rotations`, laid out alike, are
  // orthogonal guesses at the right singular vectors, and become those. `scratch` is as `matrices`.
  void (*polar)(double* matrices, double* rotations, double* scratch, Index height, Index rank);
  // QR of `count` contiguous columns, which are padded to `stride` and become Q. The `triangle`
  // must be zero, and has padded rows.
  void (*orthonormalize)(double* columns, Index length, Index stride, Index count, double* triangle,
                         Index triangle_stride);
  // tall += X wide
  void (*gather)(const SparseRows&, const double* values, const double* wide, double* tall);
  // wide += Xᵀ tall
  void (*scatter)(const SparseRows&, const double* values, const double* tall, double* wide);
  // values = those entries of tall wideᵀ
  void (*evaluate)(const SparseRows&, const double* tall, const double* wide, double* values);
};

extern const SliceKernels kPortableSliceKernels;
extern const SliceKernels kAvx2SliceKernels;

// Those that go with an instruction set.
const SliceKernels& slice_kernels(const InstructionSet& set);

}  // namespace ascpd
