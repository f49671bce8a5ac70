// H and M from a Tucker approximation of the tensor.
#pragma once

#include <memory>
#include <optional>

#include "sources/cp_source.hpp"
#include "sources/row_grams.hpp"

namespace ascpd {

// M is that of core ×_n basis_n, taken on the small core. A factor may keep its full length, so
// that its constraint holds as it stands, and H is exact.
class CompressedSource final : public CpSource {
 public:
  // An empty basis marks a mode that is not compressed. `energy` is that of the original tensor,
  // and `coverage` the share of its entries that count. A core may lack the fibers of `pattern`.
  CompressedSource(const std::shared_ptr<const Tensor>& core, Factors bases, double energy,
                   double coverage, bool single, const std::shared_ptr<const Tensor>& pattern,
                   double cache_bytes)
      : CpSource(core->modes(), single),
        mttkrp_(Mttkrp::make(core, single, fill_for(*core, pattern.get()), cache_bytes)),
        bases_(std::move(bases)),
        projected_(bases_.size()),
        energy_(std::max(energy, coverage * core->energy)),
        coverage_(coverage) {
    if (pattern) row_grams_.emplace(pattern, single, cache_bytes);
  }

  bool is_compressed() const override { return true; }

  const Factor* basis(int mode) const override {
    return bases_[mode].rows() > bases_[mode].cols() && !row_grams_ ? &bases_[mode] : nullptr;
  }

 private:
  void contract(int mode, const Factors& factors, Phase phase, Equations& equations) override {
    const Index rank = factors[mode].cols();
    for (int m = 0; m < static_cast<int>(factors.size()); ++m) {
      if ((m == mode && projected_[m].rows() > 0) || !tracker_.changed(factors, m)) continue;
      if (bases_[m].rows() != factors[m].rows()) {
        projected_[m] = factors[m];
      } else {
        multiply_in_parts(transposed(bases_[m].view()), factors[m],
                          projected_[m].scratch(bases_[m].cols(), rank));
      }
      projected_[m].revision.renew();
    }
    equations.energy = energy_;
    if (bases_[mode].rows() != factors[mode].rows()) {
      mttkrp_->compute(mode, projected_, equations.mttkrp, phase);
    } else {
      mttkrp_->compute(mode, projected_, core_result_, phase);
      multiply_in_parts(plain(bases_[mode].view()), core_result_,
                        equations.mttkrp.scratch(factors[mode].rows(), rank));
    }
    if (row_grams_) row_grams_->compute(mode, factors, phase, equations);
    if (coverage_ == 1) return;
    for (Factor* matrix : {&equations.gram, &equations.mttkrp}) {
      for (Index at = 0; at < matrix->size(); ++at) matrix->data()[at] *= coverage_;
    }
  }

  std::unique_ptr<Mttkrp> mttkrp_;
  Factors bases_;
  Factors projected_;
  Factor core_result_;
  ChangeTracker tracker_;
  double energy_;
  double coverage_;
  std::optional<RowGrams> row_grams_;
};

}  // namespace ascpd
