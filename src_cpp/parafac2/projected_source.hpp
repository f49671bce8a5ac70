// PARAFAC2 as CP of the projected slices P_kᵀ X_k. Each sweep begins with new P_k, and must
// update the shared mode last.
#pragma once

#include "parafac2/projections.hpp"
#include "parafac2/slices.hpp"
#include "sources/cp_source.hpp"

namespace ascpd {

class ProjectedSource final : public CpSource {
 public:
  ProjectedSource(FilledSlices data, Index rank)
      : CpSource(3, false), data_(std::move(data)), projections_(data_.slices().starts, rank) {}

  void begin_sweeps_at(int /*mode*/) override { is_stale_ = true; }
  bool refits_each_sweep() const override { return true; }
  bool majorizes() const override {
    return !data_.fill().empty() || projections_.has_short_slices();
  }
  bool is_compressed() const override { return !data_.slices().is_exact; }

  // The stack of P_k H, after that many rounds of filling the holes and finding the P_k. It works
  // on a copy, so that a look at the model never changes the sweeps.
  Factor profiles(const Factors& factors, int rounds) const {
    ProjectedSource copy(data_, factors[kShared].cols());
    for (int round = 0; round < rounds; ++round) copy.project(factors);
    copy.projections_.expand(factors, false, copy.stack_);
    return std::move(copy.stack_);
  }

 private:
  void project(const Factors& factors) {
    if (has_projections_ && !data_.fill().empty()) {
      projections_.expand(factors, true, stack_);
      data_.refill(stack_, factors[kShared]);
    }
    data_.times(factors[kShared], stack_);
    projections_.fit(stack_, factors);
    has_projections_ = true;
  }

  void contract(int mode, const Factors& factors, Phase phase, Equations& equations) override {
    if (std::exchange(is_stale_, false) || phase == Phase::kFixed) project(factors);
    equations.energy = data_.energy();
    if (mode == kShared) {
      projections_.expand(factors, true, stack_);
      data_.transposed_times(stack_, equations.mttkrp);
    } else {
      projections_.contract(mode, factors, equations.mttkrp);
    }
  }

  FilledSlices data_;
  Projections projections_;
  Factor stack_;
  bool is_stale_ = true;
  bool has_projections_ = false;
};

}  // namespace ascpd
