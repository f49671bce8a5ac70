// The sources of a CP model, whose H is the Hadamard product of the other factors' Gram matrices.
#pragma once

#include <vector>

#include "sources/sweep_source.hpp"

namespace ascpd {

class CpSource : public SweepSource {
 public:
  CpSource(int modes, bool single) : grams_(modes), single_(single) {}

  const Equations& equations(int mode, const Factors& factors, Phase phase) final;
  Misfit misfit(const Factors& factors) override;
  const Factor& squared_norms(const Factors& factors) final;
  bool single() const final { return single_; }
  double energy() const final { return equations_.energy; }

 protected:
  // Sets everything but `gram`.
  virtual void contract(int mode, const Factors& factors, Phase phase, Equations& equations) = 0;
  double model_energy(const Factors& factors);
  const Equations& last_equations() const { return equations_; }
  int last_mode() const { return mode_; }

 private:
  const Factor& gram_of(int mode, const Factors& factors);

  ChangeTracker tracker_;
  Factors grams_;
  Factor squared_norms_;
  bool single_;
  Equations equations_;
  int mode_ = 0;
};

}  // namespace ascpd
