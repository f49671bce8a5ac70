#include "losses/loss_source.hpp"

#include <limits>
#include <numeric>

#include "sources/pairs.hpp"

namespace ascpd {
namespace {

// A multiplicative update can't leave 0. So an entry whose loss falls as it grows counts as at
// least this share of its column's mean, times the steepness, which vanishes at a minimum.
constexpr double kLift = 1e-2;

std::vector<double> column_sums(const Factor& factor) {
  std::vector<double> sums(factor.stride());
  for (Index i = 0; i < factor.rows(); ++i) {
    const double* row = factor.row(i);
    for (Index r = 0; r < factor.stride(); ++r) sums[r] += row[r];
  }
  return sums;
}

// Each component's sum over all modes but `skipped`.
std::vector<double> component_sums(const Factors& factors, int skipped = -1) {
  std::vector<double> products(factors[0].stride(), 1.0);
  for (int m = 0; m < static_cast<int>(factors.size()); ++m) {
    if (m == skipped) continue;
    const std::vector<double> sums = column_sums(factors[m]);
    for (std::size_t r = 0; r < sums.size(); ++r) products[r] *= sums[r];
  }
  return products;
}

}  // namespace

bool LossSource::anchor_serves(int mode, const Factors& factors) const {
  if (anchor_mode_ < 0 || served_[mode]) return false;
  if (served_.none() ? mode != anchor_mode_ : mode == first_mode_) return false;
  if (sums_->group_of(mode) != sums_->group_of(anchor_mode_)) return false;
  for (std::size_t m = 0; m < factors.size(); ++m) {
    const double* values = factors[m].data();
    if (!served_[m] && !std::equal(values, values + factors[m].size(), anchor_[m].data()))
      return false;
  }
  return true;
}

// Parabolas of curvature h about m have their weighted targets at h m + pull. A sample's H is not
// that of its own entries, so there the first term is added later.
Mixture LossSource::mixture() const {
  if (loss_.kernels->is_of_counts || sums_->is_sampled()) return {1};
  return shares_gram_ ? Mixture{1, 0, most_curvature(), 0} : Mixture{1, 0, 0, 1};
}

void LossSource::set_anchor(int mode, const Factors& factors) {
  anchor_mode_ = -1;  // should the pass be interrupted
  served_.reset();
  anchor_.resize(factors.size());
  copy(factors, anchor_);
  sums_->anchor(anchor_, mode);
  shares_gram_ = facts_.least_share <= 1;
  const bool chooses = shares_gram_ && facts_.least_share > 0;
  const bool measures = chooses || (mode == first_mode_ && !sums_->is_sampled());
  sums_->pulls(mode, anchor_, mixture(), pulls_, measures ? &totals_ : nullptr);
  if (chooses && totals_.curvature < facts_.least_share * most_curvature() * facts_.size) {
    shares_gram_ = false;
    if (!sums_->is_sampled()) sums_->pulls(mode, anchor_, mixture(), pulls_, nullptr);
  }
  anchor_mode_ = mode;
}

void LossSource::contract(int mode, const Factors& factors, Phase /*phase*/, Equations& equations) {
  if (!anchor_serves(mode, factors)) {
    set_anchor(mode, factors);
  } else if (served_.any()) {
    sums_->pulls(mode, loss_.kernels->is_of_counts ? anchor_ : factors, mixture(), pulls_, nullptr);
  }
  served_[mode] = true;
  equations.energy = facts_.energy;
  if (loss_.kernels->is_of_counts) {
    add_counts(mode, factors, equations);
  } else {
    add_parabolas(mode, factors, equations);
  }
}

// Each count is shared out among the components as the anchor's rates are.
void LossSource::add_counts(int mode, const Factors& factors, Equations& equations) {
  const Factor& anchor = anchor_[mode];
  const Index width = anchor.stride();
  equations.gram.reset(anchor.cols(), anchor.cols());
  Factor& linear = equations.mttkrp;
  std::vector<double> exposures;
  if (facts_.is_even) {
    exposures = component_sums(factors, mode);
    linear.scratch(anchor.rows(), anchor.cols());
  } else {
    sums_->curvatures(mode, factors, linear);
  }
  std::vector<double> lifts = column_sums(anchor);
  for (double& lift : lifts) lift *= kLift / static_cast<double>(anchor.rows());
  // The pulls are those of the anchor's scale, which the group's earlier modes may have left.
  std::vector<double> drifts(width, 1.0);
  for (int m = 0; m < static_cast<int>(factors.size()); ++m) {
    if (m == mode || !served_[m]) continue;
    const std::vector<double> now = column_sums(factors[m]);
    const std::vector<double> then = column_sums(anchor_[m]);
    for (Index r = 0; r < width; ++r) drifts[r] *= then[r] > 0 ? now[r] / then[r] : 1;
  }
  equations.counts.scratch(anchor.rows(), anchor.cols());
  team::run_on_rows(anchor, [&](Range rows) {
    for (Index i = rows.first; i < rows.end(); ++i) {
      const double* exposure = facts_.is_even ? exposures.data() : linear.row(i);
      const double* pull = pulls_.row(i);
      const double* entry = anchor.row(i);
      double* counts = equations.counts.row(i);
      double* out = linear.row(i);
      for (Index r = 0; r < width; ++r) {
        const double own = pull[r] * drifts[r];
        const double steepness = std::max(own - exposure[r], 0.0) / std::max(own, 1e-300);
        counts[r] = std::max(pull[r] * entry[r], lifts[r] * steepness * exposure[r]);
        out[r] = -exposure[r];
      }
    }
  });
}

void LossSource::add_parabolas(int mode, const Factors& factors, Equations& equations) {
  for (Index at = 0; at < equations.gram.size(); ++at)
    equations.gram.data()[at] *= most_curvature();
  if (shares_gram_) {
    equations.row_grams.reset(0, 0);
  } else {
    for (int m = 0; m < static_cast<int>(factors.size()); ++m) {
      if ((m != mode || pairs_[m].rows() == 0) && paired_.changed(factors, m))
        multiply_pairs(factors[m], pairs_[m]);
    }
    sums_->curvatures(mode, pairs_, equations.row_grams);
  }
  if (!sums_->is_sampled()) return copy(pulls_, equations.mttkrp);
  const Factor& factor = factors[mode];
  equations.mttkrp.reset(factor.rows(), factor.cols());
  const View out = equations.mttkrp;
  team::run_on_rows(factor, [&](Range rows) {
    equations.multiply_rows(factor, rows, out.row_range(rows.first, rows.count));
    const Index end = rows.end() * out.stride;
    for (Index at = rows.first * out.stride; at < end; ++at) out.data[at] += pulls_.data()[at];
  });
}

Misfit LossSource::misfit(const Factors& factors) {
  if (sums_->is_sampled()) {
    anchor_mode_ = -1;
    return measure(factors);
  }
  if (!anchor_serves(first_mode_, factors)) set_anchor(first_mode_, factors);
  return misfit_of(totals_, factors);
}

Misfit LossSource::misfit_of(LossTotals totals, const Factors& factors) {
  double cancelled = 0;
  if (facts_.omits_zeros) {  // where the loss of a count is its rate
    const std::vector<double> sums = component_sums(factors);
    cancelled = std::accumulate(sums.begin(), sums.end(), 0.0);
    totals.loss += std::max(cancelled - totals.model, 0.0);
    totals.squared_error += std::max(model_energy(factors) - totals.model_squares, 0.0);
  }
  const double epsilon =
      single() ? std::numeric_limits<float>::epsilon() : std::numeric_limits<double>::epsilon();
  const double twice = 2 * std::max(totals.loss, 0.0);
  const double rounding = twice + cancelled / 4 + std::sqrt(twice) * std::sqrt(facts_.energy) / 16;
  return {twice / 2, totals.squared_error, epsilon * (rounding + epsilon * facts_.energy),
          totals.excess};
}

}  // namespace ascpd
