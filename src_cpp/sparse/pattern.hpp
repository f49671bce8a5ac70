// A weight for every place of a sparse tensor, in a form that is summed without visiting them.
#pragma once

#include "sparse/fiber_tree.hpp"

namespace ascpd {

// Each index of a mode has a weight and a class. A place weighs the product of its indices'
// weights, times the item of `cycle` at the sum of their classes, plus any correction that is
// listed for it. The weight 0 means missing.
class Pattern {
 public:
  struct Mode {
    std::vector<double> weights;
    std::vector<Id> classes;  // below the length of the cycle
  };

  Pattern(std::vector<Mode> modes, std::vector<double> cycle,
          std::shared_ptr<const EntryList> corrections);

  // The MTTKRP of the weights with `columns`, which may be of any one width.
  void contract(int mode, const Factors& columns, Factor& out) const;
  // For each column, the weighted sum of its rank-one tensor.
  std::vector<double> sums(const Factors& columns) const;
  // The weighted sum of the model's squares.
  double energy(const Factors& factors) const;

  // Those along a fiber, less the corrections.
  void weights_along(int mode, const Index* fiber, float* out) const;
  const std::shared_ptr<const EntryList>& corrections() const { return corrections_; }

 private:
  int modes() const { return static_cast<int>(modes_.size()); }
  Index period() const { return static_cast<Index>(cycle_.size()); }
  Factor class_sums(int mode, const Factor& columns) const;
  Factor by_class(int mode, const Factors& columns) const;

  std::vector<Mode> modes_;
  std::vector<double> cycle_;
  std::shared_ptr<const EntryList> corrections_;
  std::unique_ptr<FiberTree<double>> tree_;  // of the corrections; it keeps nothing between calls
};

}  // namespace ascpd
