// The products that compress a tensor, in which a model may stand in for the missing entries.
#pragma once

#include "tensor/tensor.hpp"

namespace ascpd {

// Contracts `mode` of the block, times `gain`, with the rows of `basis`. The result has the other
// modes in storage order, then the basis's padded columns. Holes take the values of the tensor's
// `fill`; the sum of their squares, without the gain, is returned.
double mode_product(const Tensor& tensor, const Block& block, int mode,
                    MatrixView<const float> basis, double gain, float* out);

// Replaces the NaN in the padded rows of `fibers` by the entries of left × right.
void fill_fibers(MatrixView<const float> left, MatrixView<const float> right,
                 MatrixView<float> fibers);

}  // namespace ascpd
