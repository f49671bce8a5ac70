// What methods that visit every mode in turn ask of the data.
#pragma once

#include "sources/equations.hpp"
#include "sources/mttkrp.hpp"

namespace ascpd {

// How far a model is from the data.
struct Misfit {
  double loss = 0;           // the data's term of the objective
  double squared_error = 0;  // ‖X − X̂‖² over the observed entries
  double noise = 0;          // the rounding error to expect in twice the loss
  double excess = 0;         // the part of the loss that comes from how far out the outliers lie
  double variance = 0;       // what the rows' covariances add to twice the loss, on average

  // ‖X − X̂‖, or what takes its place under another loss.
  double error() const { return std::sqrt(2 * std::max(loss - excess, 0.0)); }

  // Whether rounding stays clear of the error's eighth digit.
  bool is_precise() const { return noise <= 2e-8 * loss; }

  static Misfit of_squares(double squared_error, double noise) {
    return {squared_error / 2, squared_error, noise};
  }
};

class SweepSource {
 public:
  virtual ~SweepSource() = default;

  // Valid until the next call.
  virtual const Equations& equations(int mode, const Factors& factors, Phase phase) = 0;
  // From the last equations; only their mode's factor may have changed since.
  virtual Misfit misfit(const Factors& factors) = 0;
  // True when that is only an upper bound, unless no factor at all has changed.
  virtual bool majorizes() const { return false; }
  // True when it is that of a stand-in for the data.
  virtual bool is_compressed() const { return false; }
  // True when it takes a pass of its own, and so holds for any factors. Such a source's equations
  // only approximate the loss, and their solution may be worse than their starting point.
  virtual bool measures_anew() const { return false; }
  // True when the other modes' steps count on the last one's being solved for, and left at that.
  virtual bool eliminates_last_mode() const { return false; }
  // Lets that pass serve the mode's equations too.
  virtual void begin_sweeps_at(int /*mode*/) {}
  // True when it fits variables of its own as each sweep begins. A factor that was extrapolated
  // in mid-sweep would then be at odds with those, so all are extrapolated together at its end.
  virtual bool refits_each_sweep() const { return false; }
  // True when it and the equations are estimates, from batches of fibers.
  virtual bool is_sampled() const { return false; }
  bool is_exact() const { return !majorizes() && !is_compressed() && !is_sampled(); }

  // Orthonormal columns outside of whose span the data has nothing, or null. The mode's factor may
  // then be given by its coordinates, which have fewer rows, and gets its equations in those.
  virtual const Factor* basis(int /*mode*/) const { return nullptr; }

  // Each mode's rows are uncertain by these covariances, packed as row Grams are, until it is
  // called with null. False if the equations and the misfit take no notice of that.
  virtual bool expect(const Factors* /*covariances*/) { return false; }

  // Of the columns, one row a mode, under the same condition as misfit().
  virtual const Factor& squared_norms(const Factors& factors) = 0;

  // Where scale can't move freely among all modes: multipliers for the columns, one row a mode,
  // that keep them within range and the model as it is. False if none are needed.
  virtual bool rescales(const Factors& /*factors*/, Factor& /*scales*/) { return false; }

  virtual bool single() const = 0;  // whether its passes are in float32
  virtual double energy() const = 0;
};

}  // namespace ascpd
