// H and M from a sum of Tucker approximations that share their bases.
#pragma once

#include <memory>
#include <vector>

#include "sources/cp_source.hpp"

namespace ascpd {

// A term uses a mode's basis unless it has the mode's full length. All sums are in float64, since
// the terms cancel one another. `energy` is that of the original tensor.
class TangentSource final : public CpSource {
 public:
  TangentSource(const std::vector<std::shared_ptr<Tensor>>& terms, Factors bases, double energy,
                double cache_bytes)
      : CpSource(terms.at(0)->modes(), false), bases_(std::move(bases)), energy_(energy) {
    const double room = cache_bytes / static_cast<double>(terms.size());
    for (const auto& tensor : terms) {
      terms_.push_back(
          {tensor->shape, Mttkrp::make(tensor, false, Fill::kNone, room), Factors(bases_.size())});
    }
  }

  bool is_compressed() const override { return true; }

 private:
  struct Term {
    Shape shape;
    std::unique_ptr<Mttkrp> mttkrp;
    Factors factors;  // as this term sees them
  };

  bool is_projected(const Term& term, int mode) const {
    return term.shape[mode] < bases_[mode].rows();
  }

  void follow(int mode, const Factor& factor) {
    if (bases_[mode].rows() > 0) {
      multiply_in_parts(transposed(bases_[mode].view()), factor,
                        small_.scratch(bases_[mode].cols(), factor.cols()));
    }
    for (Term& term : terms_) {
      term.factors[mode] = is_projected(term, mode) ? small_ : factor;
      term.factors[mode].revision.renew();
    }
  }

  // Adds the results of the terms that are `projected` in this mode, or of the others.
  void add_terms(int mode, bool projected, Phase phase, Factor& sum) {
    for (Term& term : terms_) {
      if (is_projected(term, mode) != projected) continue;
      term.mttkrp->compute(mode, term.factors, part_, phase);
      for (Index at = 0; at < sum.size(); ++at) sum.data()[at] += part_.data()[at];
    }
  }

  void contract(int mode, const Factors& factors, Phase phase, Equations& equations) override {
    for (int m = 0; m < static_cast<int>(factors.size()); ++m) {
      const bool needed = m != mode || terms_[0].factors[m].rows() == 0;
      if (needed && tracker_.changed(factors, m)) follow(m, factors[m]);
    }
    const Index rank = factors[mode].cols();
    equations.energy = energy_;
    equations.mttkrp.reset(factors[mode].rows(), rank);
    if (bases_[mode].rows() > 0) {
      small_.reset(bases_[mode].cols(), rank);
      add_terms(mode, true, phase, small_);
      multiply_in_parts(plain(bases_[mode].view()), small_, equations.mttkrp.view());
    }
    add_terms(mode, false, phase, equations.mttkrp);
  }

  std::vector<Term> terms_;
  Factors bases_;
  Factor small_, part_;
  ChangeTracker tracker_;
  double energy_;
};

}  // namespace ascpd
