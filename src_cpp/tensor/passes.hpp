// Passes that need no model.
#pragma once

#include "kernels/kernels.hpp"
#include "tensor/fibers.hpp"
#include "tensor/tensor.hpp"

namespace ascpd {

Summary summarize(const Tensor& tensor, const Block& block);

// Writes the block's entries times `gain` densely, its modes in `order`, with NaN where missing.
template <class T>
void copy_block(const Tensor& tensor, const Block& block, const std::vector<int>& order,
                double gain, T* out);

// For each mode, a row of how many entries are missing in each slice, over all processes.
Factors count_holes(const Tensor& tensor);

// Reads one fiber into each row of `out`, and zeroes the padding.
void gather_fibers(const FiberReader& reader, const Index* fibers, MatrixView<float> out);

}  // namespace ascpd
