// A loss's sums, estimated from a batch of fibers.
#pragma once

#include "losses/entry_sums.hpp"
#include "losses/fiber_supply.hpp"

namespace ascpd {

// `batch_sizes` has the number of fibers for each mode. The sums of `listed`, which may be null,
// are exact, and are added.
std::unique_ptr<EntrySums> make_sampled_sums(std::shared_ptr<const FiberSupply> supply,
                                             std::shared_ptr<EntrySums> listed, Loss loss,
                                             const Shape& batch_sizes);

}  // namespace ascpd
