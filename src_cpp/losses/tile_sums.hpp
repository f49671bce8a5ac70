// A loss as a transform of a dense tensor's tiles.
#pragma once

#include "losses/entry_sums.hpp"
#include "tensor/tensor.hpp"

namespace ascpd {

std::unique_ptr<EntrySums> make_tile_sums(const std::shared_ptr<const Tensor>& tensor, Loss loss,
                                          bool single, double cache_bytes);

}  // namespace ascpd
