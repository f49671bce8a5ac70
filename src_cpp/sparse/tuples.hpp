// The combinations of some modes' indices that occur among the entries.
#pragma once

#include <vector>

#include "sparse/entry_list.hpp"

namespace ascpd {

// They are numbered as they first appear, which keeps whatever locality the list has.
struct Tuples {
  Index count = 0;
  std::vector<Id> indices;  // one for each tuple and mode
  Buffer<Id> of_entry;      // each entry's tuple
};

// The product of the modes' lengths must fit 64 bits.
Tuples find_tuples(const EntryList& entries, const std::vector<int>& modes);

}  // namespace ascpd
