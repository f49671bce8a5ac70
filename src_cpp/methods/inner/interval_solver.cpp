#include "methods/inner/interval_solver.hpp"

#include "linalg/packed_lanes.hpp"

namespace ascpd {
namespace {

// With under one row for this many columns, substitution is cheaper than the inverse.
constexpr Index kRowsToInvert = 16;

// Of the shared H's diagonal: damping goes by at least this much curvature, or a column that a row
// hardly observes could run away.
constexpr double kLeastCurvature = 1e-3;

}  // namespace

IntervalSolver::IntervalSolver(Index rank)
    : rank_(rank),
      cholesky_(rank),
      restraints_(padded<double>(rank)),
      unit_gram_(rank, rank),
      norms_(padded<double>(rank)),
      inverse_norms_(padded<double>(rank)) {}

void IntervalSolver::solve(const Equations& equations, Interval bounds,
                           const InnerSettings& settings, Factor& factor) {
  if (!bounds.is_unbounded()) {
    solve_bounded(equations, bounds, settings, factor);
  } else if (equations.has_row_grams()) {
    solve_by_rows(equations, settings.damping, factor);
  } else {
    solve_unbounded(equations, settings.damping, factor);
  }
}

// A <- (M + A D) (H + D)⁻¹, where the diagonal D holds A back: wholly, in a column that H lacks.
void IntervalSolver::solve_unbounded(const Equations& equations, double damping, Factor& factor) {
  damped_gram_ = equations.gram;
  for (Index r = 0; r < rank_; ++r) {
    double& diagonal = damped_gram_(r, r);
    restraints_[r] = std::isnormal(diagonal) ? damping * diagonal : 1;
    diagonal += restraints_[r];
  }
  const double shift = cholesky_.factor(damped_gram_);
  for (Index r = 0; r < rank_; ++r) restraints_[r] += shift * damped_gram_(r, r);
  const bool inverts = factor.rows() * kRowsToInvert >= rank_;
  if (inverts) cholesky_.invert();
  const int parts = inverts ? team::parts_for(4.0 * factor.size() * (rank_ + 8)) : 1;
  team::run(parts, [&](int part) {
    const Range mine = share(factor.rows(), part, parts, 6);
    for (Index first = mine.first; first < mine.end(); first += kDescentLanes) {
      const View rows = factor.view().row_range(first, mine.piece(first, kDescentLanes).count);
      kernels<double>().scale_rows(rows.data, restraints_.data(), rows.data, rows.rows,
                                   rows.stride);
      const double* added = equations.mttkrp.row(first);
      for (Index at = 0; at < rows.rows * rows.stride; ++at) rows.data[at] += added[at];
      if (inverts) cholesky_.solve_rows(rows, workers_[part].scratch.scratch(rows.rows, rank_));
      for (Index i = 0; !inverts && i < rows.rows; ++i) cholesky_.solve(rows.row(i));
    }
  });
}

void IntervalSolver::solve_bounded(const Equations& equations, Interval bounds,
                                   const InnerSettings& settings, Factor& factor) {
  for (Index r = 0; r < rank_; ++r) {
    const bool alive = std::isnormal(equations.gram(r, r));
    norms_[r] = alive ? std::sqrt(equations.gram(r, r) * (1 + settings.damping)) : 0;
    inverse_norms_[r] = alive ? 1 / norms_[r] : 0;
  }
  for (Index r = 0; r < rank_; ++r) {
    const double* from = equations.gram.row(r);
    float* to = unit_gram_.row(r);
    for (Index s = 0; s < rank_; ++s) {
      const double cosine = from[s] * inverse_norms_[r] * inverse_norms_[s];
      to[s] = static_cast<float>(std::abs(cosine) < 1e-12 ? 0 : cosine);
    }
    to[r] = 1;
  }
  bounds_.set(bounds, rank_);
  const int parts = team::parts_for((equations.has_row_grams() ? 3.0 : 1.0) * factor.size() *
                                    (rank_ + 16) * settings.max_sweeps);
  team::run(parts, [&](int part) {
    const Range mine = share(factor.rows(), part, parts, kDescentGrain);
    const Index lanes =
        round_up(ceil_div(mine.count, ceil_div(mine.count, kDescentLanes) + (mine.count == 0)),
                 kDescentGrain);
    for (Index first = mine.first; first < mine.end(); first += lanes) {
      const Range rows = mine.piece(first, lanes);
      workers_[part].gradient_at(equations, factor, rows);
      workers_[part].has_row_grams = equations.has_row_grams();
      if (equations.has_row_grams())
        load_row_grams(equations, rows, settings.damping, workers_[part]);
      descend(rows, settings, workers_[part], factor);
      if (first > mine.first) team::poll();
    }
  });
}

void IntervalSolver::descend(Range rows, const InnerSettings& settings, Worker& worker,
                             Factor& factor) const {
  const Index width = factor.stride();
  const MatrixView<float> lanes =
      worker.lanes.scratch(4 * width, round_up(rows.count, kDescentGrain));
  const BoundedRows own{factor.row(rows.first), worker.gradient.data(), rows.count, width, bounds_,
                        norms_.data(),          inverse_norms_.data()};
  const CoordinateDescent descent{unit_gram_.data(),
                                  unit_gram_.stride(),
                                  lanes.row(0),
                                  lanes.row(width),
                                  lanes.row(2 * width),
                                  lanes.row(3 * width),
                                  settings.orders,
                                  rank_,
                                  lanes.cols,
                                  settings.max_sweeps,
                                  static_cast<float>(settings.tolerance),
                                  worker.has_row_grams ? worker.row_grams.data() : nullptr};
  const FactorKernels& loops = instruction_set().factors;
  const double unit = power_of_two_near(loops.reach(own));  // which keeps the lanes within float32
  loops.fill_lanes(own, unit, descent);
  loops.descend(descent);
  loops.take_steps(own, unit, descent);
}

// In the units of the shared H's diagonal, one row a lane.
void IntervalSolver::load_row_grams(const Equations& equations, Range rows, double damping,
                                    Worker& worker) const {
  worker.row_grams.reset(equations.row_grams.cols(), round_up(rows.count, kDescentGrain));
  const Index stride = equations.row_grams.stride();
  Index pair = 0;
  for (Index r = 0; r < rank_; ++r) {
    for (Index s = 0; s <= r; ++s, ++pair) {
      const double scale = inverse_norms_[r] * inverse_norms_[s];
      const double* from = equations.row_grams.row(rows.first) + pair;
      float* to = worker.row_grams.row(pair);
      for (Index lane = 0; lane < rows.count; ++lane) {
        double value = from[lane * stride];
        if (s == r) value += damping * std::max(value, kLeastCurvature * equations.gram(r, r));
        value *= scale;
        to[lane] = static_cast<float>(std::abs(value) < 1e-18 ? 0 : value);
      }
    }
  }
}

void IntervalSolver::solve_by_rows(const Equations& equations, double damping, Factor& factor) {
  for (Index r = 0; r < rank_; ++r) restraints_[r] = kLeastCurvature * equations.gram(r, r);
  const int parts = team::parts_for(100.0 * factor.rows() * rank_ * rank_);
  team::run(parts, [&](int part) {
    PackedLanes lanes(rank_);
    const Range mine = share(factor.rows(), part, parts, kPackedLanes);
    for (Index first = mine.first; first < mine.end(); first += kPackedLanes) {
      lanes.step(equations.row_grams, mine.piece(first, kPackedLanes),
                 {damping, restraints_.data()}, equations.mttkrp, factor);
      if (first / kPackedLanes % 32 == 31) team::poll();
    }
  });
}

}  // namespace ascpd
