// Keeps components from running away where nothing is observed.
#pragma once

#include <map>
#include <numeric>

#include "sources/equations.hpp"

namespace ascpd {

// The fit minimizes ‖X − X̂‖ + price Σ_r ‖X̂_r − mean(X̂_r)‖, where X̂_r is component r over all
// entries, observed or not. Each update majorizes the sum by a ridge on each column.
class Shrinkage {
 public:
  // `coverage` is the share of the entries that are observed. The rows of `empty` slices, listed
  // by mode, are not drawn to the mean, and so stay zero.
  Shrinkage(double price, double coverage, std::map<int, std::vector<Index>> empty = {})
      : price_(price), coverage_(coverage), empty_(std::move(empty)) {}

  // The second term.
  double penalty(const Factors& factors) {
    if (price_ == 0) return 0;
    measure(factors);
    return price_ * std::accumulate(spreads_.begin(), spreads_.end(), 0.0);
  }

  // The equations of `mode` with the ridge, for a model whose error is about `error`.
  const Equations& applied(const Equations& equations, int mode, const Factors& factors,
                           double error) {
    // NOLINTNEXTLINE(bugprone-return-const-ref-from-parameter): the source owns them
    if (price_ == 0 || error == 0) return equations;
    measure(factors);
    ridged_ = equations;
    const Index rank = ridged_.gram.rows();
    std::vector<double> ridges(rank);
    std::vector<double> targets(rank);
    for (Index r = 0; r < rank; ++r) {
      // Capped at the data's own weight, so that a component that starts small is not wiped out.
      ridges[r] = targets[r] = std::min(price_ * error / spreads_[r], coverage_);
      for (int m = 0; m < static_cast<int>(factors.size()); ++m) {
        if (m != mode) ridges[r] *= energies_(m, r);
        targets[r] *= m == mode ? means_(m, r) : flat_energy(factors, m, r);
      }
      ridged_.gram(r, r) += ridges[r];
    }
    for (Index i = 0; i < ridged_.mttkrp.rows(); ++i) {
      double* row = ridged_.mttkrp.row(i);
      for (Index r = 0; r < rank; ++r) row[r] += targets[r];
    }
    for (const Index i : empty_[mode])
      std::copy_n(equations.mttkrp.row(i), rank, ridged_.mttkrp.row(i));
    for (Index i = 0; i < ridged_.row_grams.rows(); ++i) {
      for (Index r = 0; r < rank; ++r) ridged_.row_grams(i, r * (r + 3) / 2) += ridges[r];
    }
    return ridged_;
  }

 private:
  // Of a column that has been replaced by its mean.
  double flat_energy(const Factors& factors, int mode, Index r) const {
    return means_(mode, r) * means_(mode, r) * static_cast<double>(factors[mode].rows());
  }

  void measure(const Factors& factors) {
    const auto modes = static_cast<int>(factors.size());
    const Index rank = factors[0].cols();
    energies_.reset(modes, rank);
    means_.reset(modes, rank);
    for (int m = 0; m < modes; ++m) {
      squared_column_norms(factors[m], energies_.row(m));
      double* means = means_.row(m);
      const double share = 1 / static_cast<double>(factors[m].rows());
      for (Index i = 0; i < factors[m].rows(); ++i) {
        for (Index r = 0; r < rank; ++r) means[r] += share * factors[m](i, r);
      }
    }
    spreads_.resize(rank);
    for (Index r = 0; r < rank; ++r) {
      double energy = 1;
      double flat = 1;
      for (int m = 0; m < modes; ++m) {
        energy *= energies_(m, r);
        flat *= flat_energy(factors, m, r);
      }
      spreads_[r] = std::sqrt(std::max(energy - flat, 0.0));
    }
  }

  double price_;
  double coverage_;
  std::map<int, std::vector<Index>> empty_;
  Factor energies_, means_;      // of each column, one row a mode
  std::vector<double> spreads_;  // each component's norm about its mean
  Equations ridged_;
};

}  // namespace ascpd
