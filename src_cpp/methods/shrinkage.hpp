// Keeps components from running away where nothing is observed.
#pragma once

#include <map>
#include <numeric>

#include "sources/equations.hpp"

namespace ascpd {

// The fit minimizes ‖X − X̂‖ + price Σ_r sd(X̂_r), where that is the standard deviation of component
// r over all entries, observed or not. Each update majorizes the sum by a ridge on each column.
class Shrinkage {
 public:
  // Each mode's `weights` add up to 1, and say how much its slices count. `data_weight` is the
  // curvature summed over the observed entries. The rows of `empty` slices, listed by mode, are not
  // drawn to the mean, and so stay zero.
  Shrinkage() = default;
  Shrinkage(double price, double data_weight, std::vector<std::vector<double>> weights,
            std::map<int, std::vector<Index>> empty)
      : price_(price),
        data_weight_(data_weight),
        weights_(std::move(weights)),
        empty_(std::move(empty)) {}

  bool is_active() const { return price_ > 0; }

  // The second term.
  double penalty(const Factors& factors) {
    if (!is_active()) return 0;
    measure(factors);
    return price_ * std::accumulate(deviations_.begin(), deviations_.end(), 0.0);
  }

  // Adds the ridge to the equations of `mode`, for a model whose error is about `error`.
  void add_to(Equations& equations, int mode, const Factors& factors, double error) {
    measure(factors);
    const Index rank = equations.gram.rows();
    const std::vector<double>& weights = weights_[mode];
    const double most = *std::max_element(weights.begin(), weights.end());
    std::vector<double> ridges(padded<double>(rank));
    std::vector<double> targets(ridges.size());
    for (Index r = 0; r < rank; ++r) {
      // Capped at the data's own weight, so that a component that starts small is not wiped out.
      ridges[r] = targets[r] = std::min(price_ * error / deviations_[r], data_weight_);
      for (int m = 0; m < static_cast<int>(factors.size()); ++m) {
        if (m != mode) ridges[r] *= moments_[m](1, r);
        targets[r] *= m == mode ? moments_[m](0, r) : moments_[m](0, r) * moments_[m](0, r);
      }
      equations.gram(r, r) += most * ridges[r];
    }
    const std::vector<Index>& empties = empty_[mode];
    auto empty = empties.begin();
    const Index width = equations.mttkrp.stride();
    for (Index i = 0; i < equations.mttkrp.rows(); ++i) {
      const bool is_empty = empty != empties.end() && *empty == i;
      empty += is_empty ? 1 : 0;
      const double weight = weights[i];
      double* row = equations.mttkrp.row(i);
      if (!is_empty) add_scaled(weight, targets.data(), width, row);
      if (equations.has_row_grams()) {
        double* packed = equations.row_grams.row(i);
        for (Index r = 0, at = 0; r < rank; at += ++r + 1) packed[at] += weight * ridges[r];
      } else if (!is_empty) {  // what the shared H overstates holds the row where it is
        const double* now = factors[mode].row(i);
        for (Index r = 0; r < width; ++r) row[r] += (most - weight) * ridges[r] * now[r];
      }
    }
  }

 private:
  void measure(const Factors& factors) {
    const auto modes = static_cast<int>(factors.size());
    const Index rank = factors[0].cols();
    moments_.resize(modes);
    for (int m = 0; m < modes; ++m) {
      if (tracker_.changed(factors, m)) column_moments(factors[m], moments_[m], weights_[m].data());
    }
    deviations_.resize(rank);
    for (Index r = 0; r < rank; ++r) {
      double square = 1;
      double mean = 1;
      for (int m = 0; m < modes; ++m) {
        square *= moments_[m](1, r);
        mean *= moments_[m](0, r);
      }
      deviations_[r] = std::sqrt(std::max(square - mean * mean, 0.0));
    }
  }

  double price_ = 0;
  double data_weight_ = 0;
  std::vector<std::vector<double>> weights_;
  std::map<int, std::vector<Index>> empty_;
  ChangeTracker tracker_;
  Factors moments_;  // for each mode, the weighted means of its columns and of their squares
  std::vector<double> deviations_;
};

}  // namespace ascpd
