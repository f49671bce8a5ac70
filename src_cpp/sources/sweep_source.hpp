// The sources that serve methods which visit every mode in turn.
#pragma once

#include <vector>

#include "sources/change_tracker.hpp"
#include "sources/equations.hpp"
#include "sources/mttkrp.hpp"

namespace ascpd {

// How far a model is from the data.
struct Misfit {
  double loss = 0;           // the data's term of the objective
  double squared_error = 0;  // ‖X − X̂‖² over the observed entries
  double noise = 0;          // the rounding error to expect in twice the loss
  double excess = 0;         // the part of the loss that comes from how far out the outliers lie

  // ‖X − X̂‖, or what takes its place under another loss.
  double error() const { return std::sqrt(2 * std::max(loss - excess, 0.0)); }

  static Misfit of_squares(double squared_error, double noise) {
    return {squared_error / 2, squared_error, noise};
  }
};

class SweepSource {
 public:
  SweepSource(Team& team, int modes, bool single)
      : team_(team), grams_(modes), revisions_(modes), single_(single) {}
  virtual ~SweepSource() = default;

  // Valid until the next call.
  const Equations& equations(int mode, const Factors& factors, Phase phase = Phase::kFixed);
  // From the last equations; only their mode's factor may have changed since.
  virtual Misfit misfit(const Factors& factors);
  // True when that is only an upper bound, unless no factor at all has changed.
  virtual bool majorizes() const { return false; }
  // True when it is that of a stand-in for the data.
  virtual bool is_compressed() const { return false; }
  // True when it takes a pass of its own, and so holds for any factors. Such a source's equations
  // only approximate the loss, and their solution may be worse than their starting point.
  virtual bool measures_anew() const { return false; }
  // Lets that pass serve the mode's equations too.
  virtual void begin_sweeps_at(int /*mode*/) {}
  // True when it and the equations are estimates, from batches of fibers.
  virtual bool is_sampled() const { return false; }
  bool is_exact() const { return !majorizes() && !is_compressed() && !is_sampled(); }

  // Of the columns, one row a mode, under the same condition as misfit().
  const Factor& squared_norms(const Factors& factors);

  bool single() const { return single_; }
  double energy() const { return equations_.energy; }

 protected:
  // Sets everything but `gram`.
  virtual void contract(int mode, const Factors& factors, Phase phase, Equations& equations) = 0;
  Team& team() const { return team_; }
  double model_energy(const Factors& factors);
  // Grows whenever the mode's factor is seen to have changed. contract() finds it up to date for
  // all modes but its own.
  Index revision(int mode) const { return revisions_[mode]; }

 private:
  const Factor& gram_of(int mode, const Factors& factors);

  Team& team_;
  ChangeTracker tracker_;
  Factors grams_;
  std::vector<Index> revisions_;
  Factor squared_norms_;
  bool single_;
  Equations equations_;
  int mode_ = 0;
};

}  // namespace ascpd
