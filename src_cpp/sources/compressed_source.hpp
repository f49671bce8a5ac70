// H and M from a Tucker approximation of the tensor.
#pragma once

#include <memory>

#include "sources/mttkrp.hpp"
#include "sources/sweep_source.hpp"

namespace ascpd {

// M is that of core ×_n basis_n, taken on the small core. The factors keep their full length, so
// every constraint holds for them as it stands, and H is exact.
class CompressedSource final : public SweepSource {
 public:
  // An empty basis marks a mode that is not compressed. `energy` is that of the original tensor.
  CompressedSource(const std::shared_ptr<const Tensor>& core, Factors bases, double energy,
                   bool single, double cache_bytes)
      : SweepSource(*core->team, core->modes(), single),
        mttkrp_(Mttkrp::make(core, single, Fill::kNone, cache_bytes)),
        bases_(std::move(bases)),
        projected_(bases_.size()),
        energy_(std::max(energy, core->energy)) {}

  bool is_exact() const override { return false; }

 private:
  void contract(int mode, const Factors& factors, Phase phase, Equations& equations) override {
    const Index rank = factors[mode].cols();
    for (int m = 0; m < static_cast<int>(factors.size()); ++m) {
      if ((m == mode && projected_[m].rows() > 0) || !tracker_.changed(factors, m)) continue;
      if (bases_[m].rows() == 0) {
        projected_[m] = factors[m];
      } else {
        multiply(team(), transposed(bases_[m].view()), factors[m],
                 projected_[m].scratch(bases_[m].cols(), rank));
      }
    }
    equations.energy = energy_;
    if (bases_[mode].rows() == 0) {
      mttkrp_->compute(mode, projected_, equations.mttkrp, phase);
      return;
    }
    mttkrp_->compute(mode, projected_, core_result_, phase);
    multiply(team(), plain(bases_[mode].view()), core_result_,
             equations.mttkrp.scratch(factors[mode].rows(), rank));
  }

  std::unique_ptr<Mttkrp> mttkrp_;
  Factors bases_;
  Factors projected_;
  Factor core_result_;
  ChangeTracker tracker_;
  double energy_;
};

}  // namespace ascpd
