// H and M from a batch of a sparse tensor's fibers.
#pragma once

#include <memory>

#include "sources/sampled_source.hpp"
#include "sparse/entry_list.hpp"

namespace ascpd {

// Only the fibers of `modes` can be drawn.
std::unique_ptr<SampledSource> make_sparse_batches(std::shared_ptr<const EntryList> entries,
                                                   const std::vector<int>& modes, Shape batch_sizes,
                                                   Index rank);

}  // namespace ascpd
