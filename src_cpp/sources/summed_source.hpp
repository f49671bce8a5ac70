// The source of a model whose factors serve several tensors, or several modes of one.
#pragma once

#include <memory>
#include <vector>

#include "sources/sweep_source.hpp"

namespace ascpd {

// What one mode of a term sees: some rows of one of the model's factors, times `unit`.
struct Use {
  int factor = 0;
  std::vector<Index> rows;  // distinct; empty for all of them, in their order
  double unit = 1;
};

struct Term {
  std::shared_ptr<SweepSource> source;
  std::vector<Use> uses;    // one for each of the source's modes
  int first_mode = 0;       // the one that a sweep reaches first
  int carrier = 0;          // the factor that takes the scale of its others
  double weight = 1;        // of its loss
  double error_weight = 1;  // of its squared error
  // What a component's squared norm costs in the rows that the term lacks, and in its own.
  double absent_price = 0;
  double own_price = 0;
};

// A factor's equations are the sum of those of all the modes that use it. The terms' sources serve
// no one else meanwhile. The columns of the `movable` factors are kept near norm 1.
//
// Where the terms have prices, the loss is multiplied by 1 plus the cost of all components. That
// keeps them from running away where nothing is observed, and leaves an exact fit as it is.
std::unique_ptr<SweepSource> make_summed_source(std::vector<Term> terms, std::vector<int> movable);

}  // namespace ascpd
