// H and M from a list of entries.
#pragma once

#include <memory>

#include "sources/sweep_source.hpp"
#include "sparse/fiber_tree.hpp"

namespace ascpd {

// Where the unlisted entries are missing, each row gets its exact H_i. FiberTree explains `groups`
// and `copies`.
std::unique_ptr<SweepSource> make_sparse_source(const std::shared_ptr<const EntryList>& entries,
                                                const ModeGroups& groups, bool single, bool copies);

}  // namespace ascpd
