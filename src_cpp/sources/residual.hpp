// The distance between a tensor and a model, summed entry by entry so that nothing cancels.
#pragma once

#include "tensor/tensor.hpp"

namespace ascpd {

// ‖X − X̂‖² over the observed entries, with X̂ evaluated in precision T.
template <class T>
double squared_error(const Tensor& tensor, const Factors& factors);

}  // namespace ascpd
