// How good a model is.
#pragma once

#include <cmath>

#include "sources/sweep_source.hpp"

namespace ascpd {

struct Score {
  Misfit misfit;
  double penalty = 0;
  double shrinkage = 0;  // in the units of the error
  // That of the rows from a learned prior, and the variance of the noise, which prices it.
  double divergence = 0;
  double noise_variance = 0;

  double objective() const { return misfit.loss + penalty; }
  // What changes are measured against. A custom penalty can make the objective negative.
  double size() const { return std::abs(objective() - misfit.excess); }

  // What must be added to the objective, for models to be ranked by that alone.
  double handicap(double observed) const {
    const double error = misfit.error();
    const double expected = std::sqrt(error * error + misfit.variance) + shrinkage;
    return (expected * expected * std::exp(2 * divergence / observed) - error * error) / 2;
  }

  // In the objective's units, to which the mean error brings the shrinkage, and the mean noise the
  // divergence.
  double lead_over(const Score& other) const {
    const auto gain = [](double before, double now, double unit) {
      return before == now ? 0 : unit * (before - now);
    };
    return other.objective() - objective() + gain(other.misfit.variance, misfit.variance, 0.5) +
           gain(other.shrinkage, shrinkage, (misfit.error() + other.misfit.error()) / 2) +
           gain(other.divergence, divergence, mean_noise(other));
  }

  // The logarithmic mean, with which a lead has the sign of the gain in the prior's objective.
  double mean_noise(const Score& other) const {
    const double logs = std::log(noise_variance / other.noise_variance);
    if (!(std::abs(logs) > 1e-3)) return (noise_variance + other.noise_variance) / 2;
    return (noise_variance - other.noise_variance) / logs;
  }
};

}  // namespace ascpd
