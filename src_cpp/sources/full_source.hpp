// H and M from the whole tensor.
#pragma once

#include <limits>
#include <memory>

#include "sources/mttkrp.hpp"
#include "sources/residual.hpp"
#include "sources/sweep_source.hpp"

namespace ascpd {

// Missing entries are met in one of two ways. `row_grams` gives each row its exact H_i, at
// (R + 1) / 2 more MTTKRPs. Otherwise the model fills the holes, which majorizes the problem.
class FullSource final : public SweepSource {
 public:
  FullSource(const std::shared_ptr<const Tensor>& tensor, bool single, bool row_grams,
             double cache_bytes)
      : SweepSource(*tensor->team, tensor->modes(), single),
        tensor_(tensor),
        fill_(!tensor->has_holes ? Fill::kNone : (row_grams ? Fill::kZero : Fill::kModel)),
        mttkrp_(Mttkrp::make(tensor, single, fill_, cache_bytes / (fill_ == Fill::kZero ? 2 : 1))),
        pairs_(tensor->modes()) {
    if (fill_ == Fill::kZero) {
      pair_mttkrp_ = Mttkrp::make(tensor, single, Fill::kIndicator, cache_bytes / 2);
    }
  }

  Misfit misfit(const Factors& factors) override {
    const Misfit quick = SweepSource::misfit(factors);
    if (!(quick.squared_error < 300 * quick.noise)) return quick;
    // A close fit is lost in the cancellation, so measure it entry by entry.
    const double value = single() ? squared_error<float>(*tensor_, factors)
                                  : squared_error<double>(*tensor_, factors);
    const double epsilon =
        single() ? std::numeric_limits<float>::epsilon() : std::numeric_limits<double>::epsilon();
    const double floor = 8 * epsilon * quick.noise;
    return Misfit::of_squares(value, floor + 0.01 * std::sqrt(floor) * std::sqrt(value));
  }

  bool majorizes() const override { return fill_ == Fill::kModel; }

 private:
  void contract(int mode, const Factors& factors, Phase phase, Equations& equations) override {
    mttkrp_->compute(mode, factors, equations.mttkrp, phase);
    double filled = mttkrp_->filled_energy();
    if (fill_ == Fill::kModel) tensor_->sum_over_processes(&filled, 1);
    equations.energy = tensor_->energy + filled;
    if (!pair_mttkrp_) return;
    // H_i is row i of the MTTKRP of the observed pattern with the products of column pairs.
    for (int m = 0; m < tensor_->modes(); ++m) {
      if (tracker_.changed(factors, m)) multiply_column_pairs(factors[m], pairs_[m]);
    }
    pair_mttkrp_->compute(mode, pairs_, equations.row_grams, phase);
  }

  static void multiply_column_pairs(const Factor& factor, Factor& pairs) {
    pairs.reset(factor.rows(), factor.cols() * (factor.cols() + 1) / 2);
    for (Index i = 0; i < factor.rows(); ++i) {
      double* out = pairs.row(i);
      for (Index r = 0; r < factor.cols(); ++r) {
        for (Index s = 0; s <= r; ++s) *out++ = factor(i, r) * factor(i, s);
      }
    }
  }

  std::shared_ptr<const Tensor> tensor_;
  Fill fill_;
  std::unique_ptr<Mttkrp> mttkrp_;
  std::unique_ptr<Mttkrp> pair_mttkrp_;
  ChangeTracker tracker_;
  Factors pairs_;
};

}  // namespace ascpd
