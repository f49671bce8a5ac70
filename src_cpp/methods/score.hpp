// How good a model is.
#pragma once

#include <cmath>

#include "methods/method.hpp"
#include "sources/sweep_source.hpp"

namespace ascpd {

struct Score {
  Misfit misfit;
  double penalty = 0;

  double objective() const { return misfit.loss + penalty; }
  // What changes are measured against. A custom penalty can make the objective negative.
  double size() const { return std::abs(objective()); }
  double lead_over(const Score& other) const { return other.objective() - objective(); }

  void visit_state(StateVisitor& visitor, const std::string& name) {
    visitor.visit(name + "_loss", misfit.loss);
    visitor.visit(name + "_squared_error", misfit.squared_error);
    visitor.visit(name + "_noise", misfit.noise);
    visitor.visit(name + "_penalty", penalty);
  }
};

}  // namespace ascpd
