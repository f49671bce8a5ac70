// From a random start, several columns crowd onto each strong component, and the weak ones are
// never found. This keeps them apart, as in Sharan and Valiant's orthogonalized ALS.
#pragma once

#include <numeric>

#include "linalg/dense.hpp"
#include "methods/method.hpp"

namespace ascpd {

// Gram-Schmidt on the columns in `order`, each of which keeps its norm.
inline void orthogonalize(Factor& factor, const std::vector<Index>& order) {
  const Index length = factor.rows();
  Factor columns(factor.cols(), length);
  transpose(factor.view(), columns.view());
  const auto dot = [&](const double* a, const double* b) {
    return std::transform_reduce(a, a + length, b, 0.0);
  };
  std::vector<double> energies(factor.cols());
  for (Index n = 0; n < std::min(length, factor.cols()); ++n) {
    double* column = columns.row(order[n]);
    const double energy = dot(column, column);
    for (Index earlier = 0; earlier < n; ++earlier) {
      if (energies[earlier] == 0) continue;
      const double* other = columns.row(order[earlier]);
      const double share = dot(column, other) / energies[earlier];
      for (Index i = 0; i < length; ++i) column[i] -= share * other[i];
    }
    const double left = dot(column, column);
    if (!std::isnormal(left) || left < 1e-28 * energy) continue;  // it lies in their span
    energies[n] = left;
    const double gain = std::sqrt(energy / left);
    for (Index i = 0; i < length; ++i) factor(i, order[n]) = column[i] * gain;
  }
}

// Orthogonalizes the unconstrained modes, strongest component first. False if there are none.
inline bool spread(Model& model) {
  std::vector<double> sizes(model.rank(), 1);
  std::vector<double> energies(model.rank());
  for (const Factor& factor : model.factors) {
    squared_column_norms(factor, energies.data());
    for (Index r = 0; r < model.rank(); ++r) sizes[r] *= std::sqrt(energies[r]);
  }
  std::vector<Index> order(model.rank());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](Index a, Index b) { return sizes[a] > sizes[b]; });

  bool changed = false;
  for (const int mode : model.free_modes) {
    const auto bounds = model.proxes[mode]->interval();
    if (model.rank() == 1 || !bounds || !bounds->is_unbounded()) continue;
    orthogonalize(model.factors[mode], order);
    changed = true;
  }
  return changed;
}

}  // namespace ascpd
