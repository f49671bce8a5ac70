// A mode's subproblem under any constraint or penalty.
#pragma once

#include "linalg/cholesky.hpp"
#include "methods/inner/column_orders.hpp"
#include "prox/prox.hpp"
#include "sources/equations.hpp"

namespace ascpd {

// The result is feasible, and no worse than a feasible start, for nonconvex constraints too.
class ProxSolver {
 public:
  explicit ProxSolver(Index rank) : rank_(rank), cholesky_(rank) {}
  void solve(const Equations& equations, Prox& prox, const InnerSettings& settings, Factor& factor);

 private:
  void majorize(const Equations& equations, double damping, const Factor& at);
  bool solve_along_eigenvectors(Prox& prox, Factor& factor);
  void descend_by_columns(Prox& prox, const InnerSettings& settings, Factor& factor);
  void best_of_whole_steps(Prox& prox, const InnerSettings& settings, Factor& factor);
  void run_admm(Prox& prox, double rho, const InnerSettings& settings, Factor& point);
  double objective(const Prox& prox, const Factor& point);

  Index rank_;
  Equations shared_;  // with one H for all rows, and the damping folded in
  Factor gradient_;

  // By columns: the factor and M, transposed, and a column's next value.
  Factor columns_, targets_, updated_column_;
  Factor eigenvectors_;  // H's, as rows
  // By whole steps: a rival to the best point so far.
  Factor candidate_;
  // ADMM: H + ρI with its factorization, the minimum without the constraint, and the scaled dual.
  Factor shifted_gram_;
  Cholesky cholesky_;
  Factor unconstrained_, dual_, previous_point_, solve_scratch_;
};

}  // namespace ascpd
