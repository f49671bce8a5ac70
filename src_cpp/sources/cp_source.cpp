#include "sources/cp_source.hpp"

#include <numeric>

namespace ascpd {

const Factor& CpSource::gram_of(int mode, const Factors& factors) {
  if (tracker_.changed(factors, mode)) {
    grams_[mode].reset(factors[mode].cols(), factors[mode].cols());
    gram<double>(factors[mode], grams_[mode]);
  }
  return grams_[mode];
}

const Factor& CpSource::squared_norms(const Factors& factors) {
  const Index rank = gram_of(mode_, factors).rows();
  squared_norms_.reset(static_cast<Index>(grams_.size()), rank);
  for (Index mode = 0; mode < squared_norms_.rows(); ++mode) {
    for (Index r = 0; r < rank; ++r) squared_norms_(mode, r) = grams_[mode](r, r);
  }
  return squared_norms_;
}

double CpSource::model_energy(const Factors& factors) {
  Factor product = gram_of(0, factors);
  for (int mode = 1; mode < static_cast<int>(factors.size()); ++mode) {
    const Factor& term = gram_of(mode, factors);
    for (Index at = 0; at < term.size(); ++at) product.data()[at] *= term.data()[at];
  }
  return std::accumulate(product.data(), product.data() + product.size(), 0.0);
}

const Equations& CpSource::equations(int mode, const Factors& factors, Phase phase) {
  mode_ = mode;
  bool first = true;
  for (int other = 0; other < static_cast<int>(factors.size()); ++other) {
    if (other == mode) continue;
    const Factor& term = gram_of(other, factors);
    if (std::exchange(first, false)) {
      equations_.gram = term;
      continue;
    }
    double* product = equations_.gram.data();
    for (Index at = 0; at < term.size(); ++at) product[at] *= term.data()[at];
  }
  contract(mode, factors, phase, equations_);
  return equations_;
}

Misfit CpSource::misfit(const Factors& factors) {
  const Factor& factor = factors[mode_];
  const Factor& own_gram = gram_of(mode_, factors);
  double fitted_energy = 0;
  if (equations_.has_row_grams()) {
    std::vector<double> pushed(factor.cols());
    for (Index i = 0; i < factor.rows(); ++i) {
      equations_.apply_row_gram(i, factor.row(i), pushed.data());
      for (Index r = 0; r < factor.cols(); ++r) fitted_energy += pushed[r] * factor(i, r);
    }
  } else {
    fitted_energy = dot(equations_.gram, own_gram);
  }
  // Components that cancel one another each bring their own rounding error.
  double component_energy = 0;
  for (Index r = 0; r < factor.cols(); ++r)
    component_energy += equations_.gram(r, r) * own_gram(r, r);
  const double value = equations_.energy - 2 * dot(equations_.mttkrp, factor) + fitted_energy;
  const double larger = std::max(equations_.energy, component_energy);
  const double size =
      equations_.has_row_grams() ? larger : std::sqrt(equations_.energy) * std::sqrt(larger);
  const double rounding = single_ ? 1.5e-8 : 3e-16;
  return Misfit::of_squares(std::max(value, 0.0), rounding * size + 3e-16 * larger);
}

}  // namespace ascpd
