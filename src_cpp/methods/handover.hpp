// Frees the components that a model needs least.
#pragma once

#include "linalg/cholesky.hpp"

namespace ascpd {

// The other components make up for each by refitting one factor: the one that does so best for the
// weakest of all.
class Handover {
 public:
  struct Freed {
    Index component;
    double cost;  // ‖X̂ before − X̂ after‖²
  };

  explicit Handover(Factors factors) : factors_(std::move(factors)), is_freed_(rank()) {
    Factors grams(factors_.size(), Factor(rank(), rank()));
    for (std::size_t m = 0; m < grams.size(); ++m) gram<double>(factors_[m], grams[m]);
    for (Index r = 0; r < rank(); ++r) {
      double energy = 1;
      for (const Factor& own : grams) energy *= own(r, r);
      if (!std::isnormal(energy)) dead_.push_back(r);
    }
    double least = HUGE_VAL;
    for (int mode = 0; dead_.empty() && mode < static_cast<int>(grams.size()); ++mode) {
      Factor inverse = inverse_for(grams, mode);
      for (Index r = 0; r < rank(); ++r) {
        const double cost = grams[mode](r, r) / inverse(r, r);
        if (mode_ >= 0 && !(cost < least)) continue;
        least = cost;
        mode_ = mode;
      }
      if (mode_ == mode) inverse_ = std::move(inverse);
    }
  }

  // If some components are zero, only those are freed.
  Index left() const {
    return (dead_.empty() ? rank() : static_cast<Index>(dead_.size())) - turns_;
  }
  const Factors& factors() const { return factors_; }

  // The weakest of those that are left.
  Freed next() {
    ++turns_;
    if (!dead_.empty()) return {dead_[turns_ - 1], 0};
    Factor& carrier = factors_[mode_];
    std::vector<double> costs(rank());
    squared_column_norms(carrier, costs.data());
    Index index = -1;
    for (Index r = 0; r < rank(); ++r) {
      if (is_freed_[r]) continue;
      costs[r] /= inverse_(r, r);
      if (index < 0 || costs[r] < costs[index]) index = r;
    }
    std::vector<double> shares(rank());
    for (Index r = 0; r < rank(); ++r) shares[r] = inverse_(index, r) / inverse_(index, index);
    for (Factor* matrix : {&carrier, &inverse_}) {
      for (Index i = 0; i < matrix->rows(); ++i) {
        double* row = matrix->row(i);
        const double given = row[index];
        for (Index r = 0; r < rank(); ++r) row[r] -= given * shares[r];
      }
    }
    is_freed_[index] = true;
    return {index, costs[index]};
  }

 private:
  static constexpr double kRidge = 1e-10;  // of the diagonal, since components may be alike

  Index rank() const { return factors_[0].cols(); }

  // Of the mode's H.
  Factor inverse_for(const Factors& grams, int mode) const {
    Factor product(rank(), rank());
    std::fill_n(product.data(), product.size(), 1.0);
    for (int m = 0; m < static_cast<int>(grams.size()); ++m) {
      for (Index at = 0; m != mode && at < product.size(); ++at)
        product.data()[at] *= grams[m].data()[at];
    }
    for (Index r = 0; r < rank(); ++r) product(r, r) *= 1 + kRidge;
    Cholesky cholesky(rank());
    cholesky.factor(product);
    cholesky.inverse(product);
    return product;
  }

  Factors factors_;
  std::vector<bool> is_freed_;
  std::vector<Index> dead_;
  Index turns_ = 0;
  int mode_ = -1;
  Factor inverse_;  // of its H, over the components that are left
};

}  // namespace ascpd
