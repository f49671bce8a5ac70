// A mode's subproblem when the constraint only confines each entry, or there is none.
#pragma once

#include "linalg/cholesky.hpp"
#include "methods/inner/column_orders.hpp"
#include "prox/prox.hpp"
#include "sources/equations.hpp"

namespace ascpd {

// An interval as the kernels take it.
class ColumnBounds {
 public:
  void set(Interval interval, Index rank) {
    rows_.reset(2, rank);
    std::fill_n(rows_.row(0), rank, interval.lower);
    std::fill_n(rows_.row(1), rank, interval.upper);
  }
  operator Bounds() const { return {rows_.row(0), rows_.row(1)}; }

 private:
  Factor rows_;
};

// Within bounds, it solves for the step in float32, from the gradient in float64. That rounding is
// relative to the step, and vanishes as the fit converges.
class IntervalSolver {
 public:
  explicit IntervalSolver(Index rank);
  void solve(const Equations& equations, Interval bounds, const InnerSettings& settings,
             Factor& factor);

 private:
  struct Worker {
    // A few rows at a time, which stay in the cache until they are used.
    View gradient_at(const Equations& equations, const Factor& point, Range rows) {
      const View out = gradient.scratch(rows.count, point.cols());
      equations.gradient(point, rows, out);
      return out;
    }

    Factor gradient, scratch;
    Matrix<float> lanes, row_grams;
    bool has_row_grams = false;
  };

  void solve_unbounded(const Equations& equations, double damping, Factor& factor);
  void solve_bounded(const Equations& equations, Interval bounds, const InnerSettings& settings,
                     Factor& factor);
  void descend(Range rows, const InnerSettings& settings, Worker& worker, Factor& factor) const;
  void load_row_grams(const Equations& equations, Range rows, double damping, Worker& worker) const;
  void solve_by_rows(const Equations& equations, double damping, Factor& factor);

  Index rank_;
  PerPart<Worker> workers_;
  Cholesky cholesky_;
  Factor damped_gram_;
  std::vector<double> restraints_;
  Matrix<float> unit_gram_;
  ColumnBounds bounds_;
  std::vector<double> norms_, inverse_norms_;
};

}  // namespace ascpd
