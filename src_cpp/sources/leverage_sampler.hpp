// Draws fibers with replacement, each index by its row's leverage in that mode's factor. The
// product of those bounds the fiber's own leverage in the Khatri-Rao product (Larsen and Kolda,
// "Practical leverage-based sampling for low-rank tensor decomposition", 2022).
#pragma once

#include <vector>

#include "linalg/cholesky.hpp"
#include "runtime/random.hpp"
#include "tensor/array.hpp"

namespace ascpd {

class LeverageSampler {
 public:
  LeverageSampler(const Shape& shape, Index rank)
      : stale_(shape.size(), true), gram_(rank, rank), cholesky_(rank) {
    for (const Index length : shape) cumulative_.emplace_back(length + 1);
    const Index longest = *std::max_element(shape.begin(), shape.end());
    solved_.reset(longest, rank);
    scratch_.reset(longest, rank);
  }

  // Between draws, only the factor of the mode that was drawn may change, unless this is called.
  void forget_factors() { std::fill(stale_.begin(), stale_.end(), true); }

  // Writes `count` rows of one index a mode. A fiber's weight is its uniform probability over the
  // one that it had, so that weighted sums have the means of a uniform batch's.
  void draw(int mode, Index count, const Factors& factors, Random& random, Index* fibers,
            double* weights) {
    const int modes = static_cast<int>(factors.size());
    std::fill_n(weights, count, 1.0);
    for (int m = 0; m < modes; ++m) {
      if (m != mode && stale_[m]) score(factors[m], cumulative_[m]);
      stale_[m] = m == mode;
      for (Index f = 0; f < count; ++f) {
        fibers[f * modes + m] = m == mode ? 0 : pick(cumulative_[m], random, weights[f]);
      }
    }
  }

 private:
  static constexpr Index kLevels = 1ULL << 52U;

  // Row a has the leverage aᵀ (AᵀA)⁻¹ a.
  void score(const Factor& factor, std::vector<double>& cumulative) {
    gram<double>(factor, gram_);
    cholesky_.factor(gram_);
    cholesky_.invert();
    solved_ = factor;
    scratch_.scratch(factor.rows(), factor.cols());
    cholesky_.solve_rows_in_parts(solved_, scratch_);
    for (Index i = 0; i < factor.rows(); ++i) {
      double leverage = 0;
      for (Index r = 0; r < factor.cols(); ++r) leverage += factor(i, r) * solved_(i, r);
      cumulative[i + 1] = cumulative[i] + std::max(leverage, 0.0);
    }
    if (std::isnormal(cumulative.back())) return;
    for (Index i = 0; i <= factor.rows(); ++i) cumulative[i] = static_cast<double>(i);
  }

  static Index pick(const std::vector<double>& cumulative, Random& random, double& weight) {
    const double total = cumulative.back();
    const double level = total * (static_cast<double>(random.below(kLevels)) / kLevels);
    const auto above = std::upper_bound(cumulative.begin() + 1, cumulative.end() - 1, level);
    weight *= total / (static_cast<double>(cumulative.size() - 1) * (above[0] - above[-1]));
    return above - cumulative.begin() - 1;
  }

  std::vector<std::vector<double>> cumulative_;  // for each mode, the sums of its first leverages
  std::vector<bool> stale_;
  Factor gram_, solved_, scratch_;
  Cholesky cholesky_;
};

}  // namespace ascpd
