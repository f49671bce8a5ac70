// Each row's own H, from the pattern of the observed entries.
#pragma once

#include "sources/equations.hpp"
#include "sources/mttkrp.hpp"
#include "sources/pairs.hpp"

namespace ascpd {

// H_i is row i of the MTTKRP of the pattern with the products of pairs of columns. Where whole
// fibers are missing, the pattern has length 1 along their mode, and costs that much less.
class RowGrams {
 public:
  // The pattern is a tensor with NaN in the holes, or with `fill` kNone its indicator itself.
  RowGrams(const std::shared_ptr<const Tensor>& pattern, bool single, double cache_bytes,
           Fill fill = Fill::kIndicator)
      : shape_(pattern->shape),
        mttkrp_(Mttkrp::make(pattern, single, fill, cache_bytes)),
        pairs_(shape_.size()) {}

  // Along missing fibers all rows have the same H, which then replaces `gram`.
  void compute(int mode, const Factors& factors, Phase phase, Equations& equations) {
    for (int m = 0; m < static_cast<int>(shape_.size()); ++m) {
      if ((m != mode || pairs_[m].rows() == 0) && tracker_.changed(factors, m))
        refresh(m, factors[m]);
    }
    mttkrp_->compute(mode, pairs_, equations.row_grams, phase);
    if (shape_[mode] == factors[mode].rows()) return;
    const double* packed = equations.row_grams.data();
    for (Index r = 0; r < equations.gram.rows(); packed += ++r) {
      for (Index s = 0; s <= r; ++s) equations.gram(r, s) = equations.gram(s, r) = packed[s];
    }
    equations.row_grams.reset(0, 0);
  }

 private:
  // Where the pattern has length 1, the rows' pairs add up to the factor's Gram matrix.
  void refresh(int mode, const Factor& factor) {
    if (shape_[mode] == factor.rows()) return multiply_pairs(factor, pairs_[mode]);
    const Index rank = factor.cols();
    Factor square(rank, rank);
    gram<double>(factor, square);
    pairs_[mode].reset(1, rank * (rank + 1) / 2);
    pack(square, pairs_[mode].data());
    pairs_[mode].revision.renew();
  }

  Shape shape_;
  std::unique_ptr<Mttkrp> mttkrp_;
  ChangeTracker tracker_;
  Factors pairs_;
};

// With their pattern, holes count as zeros beside exact row Grams. Without it, a model fills them.
inline Fill fill_for(const Tensor& tensor, const Tensor* pattern) {
  if (!tensor.has_holes) return Fill::kNone;
  return pattern != nullptr ? Fill::kZero : Fill::kModel;
}

}  // namespace ascpd
