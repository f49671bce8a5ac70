// A mode's subproblem under a loss of counts: Σ ½ h a² − m a − c log a over the entries a ≥ 0.
#pragma once

#include "prox/prox.hpp"
#include "sources/equations.hpp"

namespace ascpd {

class CountSolver {
 public:
  // The prox must keep entries nonnegative.
  void solve(const Equations& equations, Prox& prox, double damping, Factor& factor);

 private:
  void solve_within(const Equations& equations, Interval bounds, double damping, Factor& factor);
  void run_admm(const Equations& equations, Prox& prox, double damping, Factor& factor);

  Factor counts_, linear_, dual_, free_;  // of ADMM; the last is its point before the prox
};

}  // namespace ascpd
