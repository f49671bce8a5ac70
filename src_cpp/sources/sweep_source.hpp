// The sources that serve methods which visit every mode in turn.
#pragma once

#include <vector>

#include "sources/change_tracker.hpp"
#include "sources/equations.hpp"
#include "sources/mttkrp.hpp"

namespace ascpd {

struct SquaredError {
  double value = 0;
  double noise = 0;  // the rounding error to expect in it
};

class SweepSource {
 public:
  SweepSource(Team& team, int modes, bool single)
      : team_(team), grams_(modes), rounding_(single ? 1.5e-8 : 3e-16) {}
  virtual ~SweepSource() = default;

  // Valid until the next call.
  const Equations& equations(int mode, const Factors& factors, Phase phase = Phase::kFixed);
  // ‖X − X̂‖² from the last equations; only their mode's factor may have changed since.
  virtual SquaredError squared_error(const Factors& factors);
  // True when that is only an upper bound, unless no factor at all has changed.
  virtual bool majorizes() const { return false; }

 protected:
  // Sets everything but `gram`.
  virtual void contract(int mode, const Factors& factors, Phase phase, Equations& equations) = 0;
  Team& team() const { return team_; }

 private:
  const Factor& gram_of(int mode, const Factors& factors);

  Team& team_;
  ChangeTracker tracker_;
  Factors grams_;
  double rounding_;
  Equations equations_;
  int mode_ = 0;
};

}  // namespace ascpd
