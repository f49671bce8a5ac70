// Copies of a block on which least squares stands in for another loss. Both are written densely, in
// the order of the block's storage, and multiplied by the rank-1 model `scales`.
#pragma once

#include "losses/entry_sums.hpp"
#include "tensor/tensor.hpp"

namespace ascpd {

// Entries are drawn to within `reach` of the model, and divided by `unit`.
void write_cleaned(const Tensor& tensor, const Block& block, const Factors& model,
                   const Factors& scales, double reach, double unit, float* out);

// Each entry is where Newton's step leads from the model, if the loss's curvature there is taken as
// `curvature` times its scale squared. A missing entry keeps the model's value.
void write_newton_targets(const Tensor& tensor, const Block& block, const Factors& model,
                          const Factors& scales, const Loss& loss, double curvature, float* out);

}  // namespace ascpd
