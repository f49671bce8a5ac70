#include "methods/balance.hpp"

#include <cmath>

#include "linalg/dense.hpp"

namespace ascpd {
namespace {

// Only guards the range of floating point, so it acts rarely, and by powers of two.
bool even_out(const Model& model, Index r, const Factor& squared_norms, Factor& scales) {
  constexpr int kTolerated = 8;  // binary digits between the squared norms
  int sum = 0;
  int count = 0;
  for (const int mode : model.free_modes) {
    if (model.scales[mode] != Scale::kFree) continue;
    if (!std::isnormal(squared_norms(mode, r))) return false;
    sum += std::ilogb(squared_norms(mode, r));
    ++count;
  }
  int owed = 0;
  int last = -1;
  bool changed = false;
  for (const int mode : model.free_modes) {
    if (model.scales[mode] != Scale::kFree) continue;
    last = mode;
    const int gap = sum / count - std::ilogb(squared_norms(mode, r));
    if (std::abs(gap) <= kTolerated) continue;
    scales(mode, r) = std::ldexp(1.0, gap / 2);
    owed += gap / 2;
    changed = true;
  }
  if (changed) scales(last, r) *= std::ldexp(1.0, -owed);
  return changed;
}

// Bounded modes grow to norm 1. The penalized ones, with g_n of degree p_n, then shrink by the
// t_n that minimize Σ g_n t_n^p_n, which makes all p_n g_n equal.
bool lower_penalties(const Model& model, const Factors& factors, Index r,
                     const Factor& squared_norms, Factor& scales) {
  double log_shrinkage = 0;
  double degrees[kMaxModes];
  double log_slopes[kMaxModes];
  double weighted_slopes = 0;
  double inverse_degrees = 0;
  int fallback = -1;
  Factor column;
  for (const int mode : model.free_modes) {
    degrees[mode] = 0;
    if (model.scales[mode] == Scale::kPinned) continue;
    if (!std::isnormal(squared_norms(mode, r))) return false;
    if (model.scales[mode] == Scale::kBounded) {
      log_shrinkage += std::log(squared_norms(mode, r)) / 2;
      continue;
    }
    fallback = mode;
    if (!model.proxes[mode]->splits_by_column()) continue;
    column.reset(factors[mode].rows(), 1);
    for (Index i = 0; i < column.rows(); ++i) column(i, 0) = factors[mode](i, r);
    const double cost = model.proxes[mode]->penalty(column);
    if (!std::isnormal(cost)) continue;
    for (Index i = 0; i < column.rows(); ++i) column(i, 0) *= 2;
    degrees[mode] = std::log2(model.proxes[mode]->penalty(column) / cost);
    log_slopes[mode] = std::log(degrees[mode] * cost);
    weighted_slopes += log_slopes[mode] / degrees[mode];
    inverse_degrees += 1 / degrees[mode];
  }
  if (fallback < 0) return false;
  for (const int mode : model.free_modes) {
    if (model.scales[mode] == Scale::kBounded) {
      scales(mode, r) = 1 / std::sqrt(squared_norms(mode, r));
    } else if (degrees[mode] > 0) {
      const double log_level = (log_shrinkage + weighted_slopes) / inverse_degrees;
      scales(mode, r) = std::exp((log_level - log_slopes[mode]) / degrees[mode]);
    }
  }
  if (inverse_degrees == 0) scales(fallback, r) = std::exp(log_shrinkage);
  return true;
}

}  // namespace

bool balancing_scales(const Model& model, const Factors& factors, const Factor& squared_norms,
                      Factor& scales) {
  const auto modes = static_cast<Index>(factors.size());
  scales.reset(modes, model.rank());
  for (Index mode = 0; mode < modes; ++mode) {
    std::fill_n(scales.row(mode), model.rank(), 1.0);
  }
  const bool penalized =
      std::find(model.scales.begin(), model.scales.end(), Scale::kPenalized) != model.scales.end();
  bool changed = false;
  for (Index r = 0; r < model.rank(); ++r) {
    changed |= penalized ? lower_penalties(model, factors, r, squared_norms, scales)
                         : even_out(model, r, squared_norms, scales);
  }
  return changed;
}

}  // namespace ascpd
