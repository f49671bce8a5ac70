#include "losses/loss_source.hpp"

#include <limits>
#include <numeric>

#include "sources/pairs.hpp"
#include "sparse/pattern.hpp"

namespace ascpd {
namespace {

// A multiplicative update can't leave 0. So an entry whose loss falls as it grows counts as at
// least this share of its column's mean, times the steepness, which vanishes at a minimum.
constexpr double kLift = 1e-2;

// Newton's steps for the offset. After a short one, the loss is known to the step's cube.
constexpr double kLongestOffsetStep = 2;
constexpr double kShortSingleStep = 2e-3;
constexpr double kShortDoubleStep = 1e-4;
constexpr int kMostOffsetSteps = 100;
// Within these log-odds, the base rate is neither 0 nor 1 in float64.
constexpr double kLeastOffset = -100;
constexpr double kMostOffset = 20;

std::vector<double> column_sums(const Factor& factor) {
  Factor moments;
  column_moments(factor, moments);
  return {moments.row(0), moments.row(1)};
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
  // A step that goes beyond the bound's minimum leaves the bound of no use to the next mode.
  if (facts_.overlap_share > 0 && served_.any()) return false;
  if (served_.none() ? mode != anchor_mode_ : mode == first_mode_) return false;
  if (sums_->group_of(mode) != sums_->group_of(anchor_mode_)) return false;
  for (std::size_t m = 0; m < factors.size(); ++m) {
    if (!served_[m] && !factors[m].revision.is(anchor_[m].revision)) return false;
  }
  return true;
}

// Parabolas of curvature h about m have their weighted targets at h m + descent. A sample's H is
// not that of its own entries, so there the first term is added later.
Mixture LossSource::mixture() const {
  if (loss_.kernels->is_of_counts || sums_->is_sampled()) return {1};
  return shares_gram_ ? Mixture{1, 0, most_curvature(), 0} : Mixture{1, 0, 0, 1};
}

// Repeats a pass that returns its totals. The last, short step is left for the next anchor.
template <class Pass>
LossTotals LossSource::with_best_offset(const Pass& pass) {
  double& offset = loss_.settings.offset;
  double low = kLeastOffset;
  double high = kMostOffset;
  for (int steps = 1;; ++steps) {
    sums_->set_offset(offset);
    LossTotals totals = pass();
    if (!facts_.fits_offset || !std::isfinite(totals.loss)) return totals;
    const double slope = totals.offset_descent;
    const double curvature = std::max(totals.offset_curvature, 1e-300);
    (slope > 0 ? low : high) = offset;
    const double reach = kLongestOffsetStep * steps;
    double step = std::clamp(slope / curvature, -reach, reach);
    if (offset + step < low || offset + step > high) step = (low + high) / 2 - offset;
    if (steps == kMostOffsetSteps) return totals;
    offset += step;
    if (std::abs(step) <= (single() ? kShortSingleStep : kShortDoubleStep)) {
      totals.loss -= step * (slope - curvature * step / 2);
      return totals;
    }
  }
}

void LossSource::set_anchor(int mode, const Factors& factors) {
  anchor_mode_ = -1;  // should the pass be interrupted
  served_.reset();
  anchor_.resize(factors.size());
  for (std::size_t m = 0; m < factors.size(); ++m) {
    if (anchor_[m].revision.is(factors[m].revision)) continue;
    copy(factors[m], anchor_[m]);
    anchor_[m].revision.adopt(factors[m].revision);
  }
  shares_gram_ = facts_.least_share <= 1;
  const bool chooses = shares_gram_ && facts_.least_share > 0;
  const bool measures = chooses || (mode == first_mode_ && !sums_->is_sampled());
  const auto pass = [&] {
    sums_->anchor(anchor_, mode);
    if (!shares_gram_ && !loss_.kernels->is_of_counts)
      sums_->expect_curvatures(pairs_of(mode, factors));
    sums_->descents(mode, anchor_, mixture(), descents_, measures ? &totals_ : nullptr);
    return totals_;
  };
  if (mode == first_mode_ && !sums_->is_sampled()) {
    totals_ = with_best_offset(pass);
  } else {
    sums_->set_offset(offset());
    pass();
  }
  if (chooses && totals_.curvature < facts_.least_share * most_curvature() * facts_.size) {
    shares_gram_ = false;
    if (!sums_->is_sampled()) sums_->descents(mode, anchor_, mixture(), descents_, nullptr);
  }
  anchor_mode_ = mode;
}

void LossSource::contract(int mode, const Factors& factors, Phase /*phase*/, Equations& equations) {
  if (!anchor_serves(mode, factors)) {
    set_anchor(mode, factors);
  } else if (served_.any()) {
    sums_->descents(mode, loss_.kernels->is_of_counts ? anchor_ : factors, mixture(), descents_,
                    nullptr);
  }
  served_[mode] = true;
  equations.energy = facts_.energy;
  if (loss_.kernels->is_of_counts) {
    add_counts(mode, factors, equations);
  } else {
    add_parabolas(mode, factors, equations);
  }
}

const Pattern* LossSource::zero_weights() const {
  return facts_.without_zeros ? facts_.without_zeros->weighing.get() : nullptr;
}

// The losses that leave zeros out have the curvature 1 everywhere.
void LossSource::sum_curvatures(int mode, const Factors& columns, Factor& out) {
  if (const Pattern* weights = zero_weights()) return weights->contract(mode, columns, out);
  sums_->curvatures(mode, columns, out);
}

// The Hessian weighs each entry by about one over its rate. With the product of the rate's sums
// over slices in its place, that is a product of Gram matrices, and takes no pass.
void LossSource::add_overlaps(int mode, const Factors& factors, Equations& equations) const {
  const Index rank = factors[mode].cols();
  Factor& overlaps = equations.overlaps;
  overlaps.reset(rank, rank);
  std::fill_n(overlaps.data(), overlaps.size(), 1.0);
  Factor term(rank, rank);
  for (int m = 0; m < static_cast<int>(factors.size()); ++m) {
    if (m == mode) continue;
    const std::vector<double> others = component_sums(factors, m);
    const std::vector<double> own = column_sums(factors[m]);
    const double total = std::inner_product(own.begin(), own.end(), others.begin(), 0.0);
    Factor weighted = factors[m];
    for (Index i = 0; i < weighted.rows(); ++i) {
      double* row = weighted.row(i);
      const double slice = std::inner_product(row, row + rank, others.begin(), 0.0);
      const double weight = slice > 1e-100 * total ? std::sqrt(total / slice) : 0;
      for (Index r = 0; r < rank; ++r) row[r] *= weight;
    }
    gram<double>(weighted, term);
    for (Index at = 0; at < term.size(); ++at) overlaps.data()[at] *= term.data()[at];
  }
  equations.overlap_share = facts_.overlap_share;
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
    sum_curvatures(mode, factors, linear);
  }
  if (facts_.overlap_share > 0) add_overlaps(mode, factors, equations);
  std::vector<double> lifts = column_sums(anchor);
  for (double& lift : lifts) lift *= kLift / static_cast<double>(anchor.rows());
  // The descents are those of the anchor's scale, which the group's earlier modes may have left.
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
      const double* descent = descents_.row(i);
      const double* entry = anchor.row(i);
      double* counts = equations.counts.row(i);
      double* out = linear.row(i);
      for (Index r = 0; r < width; ++r) {
        const double own = descent[r] * drifts[r];
        const double steepness = std::max(own - exposure[r], 0.0) / std::max(own, 1e-300);
        counts[r] = std::max(descent[r] * entry[r], lifts[r] * steepness * exposure[r]);
        out[r] = -exposure[r];
      }
    }
  });
}

const Factors& LossSource::pairs_of(int mode, const Factors& factors) {
  for (int m = 0; m < static_cast<int>(factors.size()); ++m) {
    if ((m != mode || pairs_[m].rows() == 0) && paired_.changed(factors, m))
      multiply_pairs(factors[m], pairs_[m]);
  }
  return pairs_;
}

void LossSource::add_parabolas(int mode, const Factors& factors, Equations& equations) {
  for (Index at = 0; at < equations.gram.size(); ++at)
    equations.gram.data()[at] *= most_curvature();
  if (shares_gram_) {
    equations.row_grams.reset(0, 0);
  } else {
    sum_curvatures(mode, pairs_of(mode, factors), equations.row_grams);
  }
  if (!sums_->is_sampled()) return copy(descents_, equations.mttkrp);
  const Factor& factor = factors[mode];
  equations.mttkrp.reset(factor.rows(), factor.cols());
  const View out = equations.mttkrp;
  team::run_on_rows(factor, [&](Range rows) {
    equations.multiply_rows(factor, rows, out.row_range(rows.first, rows.count));
    const Index end = rows.end() * out.stride;
    for (Index at = rows.first * out.stride; at < end; ++at) out.data[at] += descents_.data()[at];
  });
}

Misfit LossSource::misfit(const Factors& factors) {
  if (sums_->is_sampled()) return measure(factors);
  if (!anchor_serves(first_mode_, factors)) set_anchor(first_mode_, factors);
  return misfit_of(totals_, factors);
}

Misfit LossSource::measure(const Factors& factors) {
  anchor_mode_ = -1;
  return misfit_of(with_best_offset([&] { return sums_->measure(factors); }), factors);
}

Misfit LossSource::misfit_of(LossTotals totals, const Factors& factors) {
  double cancelled = 0;
  if (facts_.without_zeros) {
    const Pattern* weights = zero_weights();
    if (loss_.kernels->is_of_counts) {  // where the loss of a 0 is its rate
      const std::vector<double> sums = weights ? weights->sums(factors) : component_sums(factors);
      cancelled = std::accumulate(sums.begin(), sums.end(), 0.0);
    } else {
      cancelled = (weights ? weights->energy(factors) : model_energy(factors)) / 2;
    }
    const auto& observed = facts_.without_zeros->observed;
    const double energy = observed ? observed->energy(factors) : model_energy(factors);
    totals.loss += std::max(cancelled - totals.loss_of_zeros, 0.0);
    totals.squared_error += std::max(energy - totals.error_of_zeros, 0.0);
  }
  const double epsilon =
      single() ? std::numeric_limits<float>::epsilon() : std::numeric_limits<double>::epsilon();
  const double twice = 2 * std::max(totals.loss, 0.0);
  const double rounding = twice + cancelled / 4 + std::sqrt(twice) * std::sqrt(facts_.energy) / 16;
  return {twice / 2, totals.squared_error, epsilon * (rounding + epsilon * facts_.energy),
          totals.excess};
}

}  // namespace ascpd
