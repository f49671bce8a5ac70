#include "sparse/pattern.hpp"

#include "sources/pairs.hpp"

namespace ascpd {

Pattern::Pattern(std::vector<Mode> modes, std::vector<double> cycle,
                 std::shared_ptr<const EntryList> corrections)
    : modes_(std::move(modes)), cycle_(std::move(cycle)), corrections_(std::move(corrections)) {
  if (corrections_->count == 0) return;
  ModeGroups alone;
  for (int m = 0; m < this->modes(); ++m) alone.push_back({m});
  tree_ = std::make_unique<FiberTree<double>>(corrections_, alone, 1, true);
}

Factor Pattern::class_sums(int mode, const Factor& columns) const {
  const Mode& own = modes_[mode];
  Factor sums(period(), columns.cols());
  for (Index i = 0; i < columns.rows(); ++i) {
    const double* row = columns.row(i);
    double* sum = sums.row(own.classes[i]);
    for (Index c = 0; c < columns.stride(); ++c) sum[c] += own.weights[i] * row[c];
  }
  return sums;
}

// Row k is that of the MTTKRP for an index of class k and weight 1. Each other mode is summed out
// by a cyclic correlation.
Factor Pattern::by_class(int mode, const Factors& columns) const {
  const Index cols = columns[mode == 0 ? 1 : 0].cols();
  Factor rows(period(), cols);
  for (Index k = 0; k < period(); ++k) std::fill_n(rows.row(k), cols, cycle_[k]);
  for (int m = 0; m < modes(); ++m) {
    if (m == mode) continue;
    const Factor sums = class_sums(m, columns[m]);
    Factor next(period(), cols);
    for (Index k = 0; k < period(); ++k) {
      double* out = next.row(k);
      for (Index l = 0; l < period(); ++l) {
        const double* sum = sums.row(l);
        const double* row = rows.row((k + l) % period());
        for (Index c = 0; c < next.stride(); ++c) out[c] += sum[c] * row[c];
      }
    }
    rows = std::move(next);
  }
  return rows;
}

void Pattern::contract(int mode, const Factors& columns, Factor& out) const {
  const Mode& own = modes_[mode];
  const Factor shared = by_class(mode, columns);
  if (tree_) {
    FiberTree<double>::Matrices matrices;
    for (const Factor& each : columns) matrices.push_back(&each);
    FiberTree<double>::Partials unused;
    tree_->contract(mode, matrices, true, unused, out);
  } else {
    out.reset(static_cast<Index>(own.weights.size()), shared.cols());
  }
  team::run_on_rows(out, [&](Range rows) {
    for (Index i = rows.first; i < rows.end(); ++i) {
      const double* row = shared.row(own.classes[i]);
      double* sum = out.row(i);
      for (Index c = 0; c < out.stride(); ++c) sum[c] += own.weights[i] * row[c];
    }
  });
}

std::vector<double> Pattern::sums(const Factors& columns) const {
  const auto shortest = std::min_element(columns.begin(), columns.end(),
                                         [](auto& a, auto& b) { return a.rows() < b.rows(); });
  Factor rows;
  contract(static_cast<int>(shortest - columns.begin()), columns, rows);
  std::vector<double> totals(rows.cols());
  for (Index i = 0; i < rows.rows(); ++i) {
    for (Index c = 0; c < rows.cols(); ++c) totals[c] += rows(i, c) * (*shortest)(i, c);
  }
  return totals;
}

double Pattern::energy(const Factors& factors) const {
  Factors pairs(factors.size());
  for (int m = 0; m < modes(); ++m) multiply_pairs(factors[m], pairs[m]);
  const std::vector<double> packed = sums(pairs);
  const double* pair = packed.data();
  double total = 0;
  for (Index r = 0; r < factors[0].cols(); ++r) {
    for (Index s = 0; s <= r; ++s) total += (s < r ? 2 : 1) * *pair++;
  }
  return total;
}

void Pattern::weights_along(int mode, const Index* fiber, float* out) const {
  double weight = 1;
  Index shift = 0;
  for (int m = 0; m < modes(); ++m) {
    if (m == mode) continue;
    weight *= modes_[m].weights[fiber[m]];
    shift += modes_[m].classes[fiber[m]];
  }
  const Mode& own = modes_[mode];
  for (std::size_t i = 0; i < own.weights.size(); ++i) {
    const Index place = period() > 1 ? (shift + own.classes[i]) % period() : 0;
    out[i] = static_cast<float>(weight * own.weights[i] * cycle_[place]);
  }
}

}  // namespace ascpd
