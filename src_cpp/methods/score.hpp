// How good a model is.
#pragma once

#include <cmath>

#include "sources/sweep_source.hpp"

namespace ascpd {

struct Score {
  Misfit misfit;
  double penalty = 0;
  double shrinkage = 0;  // in the units of the error

  double objective() const { return misfit.loss + penalty; }
  // What changes are measured against. A custom penalty can make the objective negative.
  double size() const { return std::abs(objective() - misfit.excess); }

  // The gain in error + shrinkage, times the mean error, which brings it to the objective's units.
  double lead_over(const Score& other) const {
    const double error = (misfit.error() + other.misfit.error()) / 2;
    return other.objective() - objective() +
           (shrinkage == other.shrinkage ? 0 : error * (other.shrinkage - shrinkage));
  }
};

}  // namespace ascpd
