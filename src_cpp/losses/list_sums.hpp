// A loss as a transform of listed entries. The unlisted ones are no part of its sums.
#pragma once

#include "losses/entry_sums.hpp"
#include "sparse/fiber_tree.hpp"

namespace ascpd {

std::unique_ptr<EntrySums> make_list_sums(const std::shared_ptr<const EntryList>& entries,
                                          const ModeGroups& groups, Loss loss, bool single,
                                          bool copies);

}  // namespace ascpd
