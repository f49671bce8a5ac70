// The distance between a sparse tensor and a model.
#pragma once

#include "sparse/entry_list.hpp"

namespace ascpd {

// ‖X − X̂‖² over the observed entries of all processes, as exact as if each had been visited.
double squared_error(const EntryList& entries, const Factors& factors);

}  // namespace ascpd
