// How good a model is.
#pragma once

#include <cmath>

#include "methods/method.hpp"
#include "sources/sweep_source.hpp"

namespace ascpd {

struct Score {
  Misfit misfit;
  double penalty = 0;
  double bulk = 0;  // see Shrinkage

  double objective() const { return misfit.loss + penalty; }
  // What changes are measured against. A custom penalty can make the objective negative.
  double size() const { return std::abs(objective() - misfit.excess); }

  // The gain in error + bulk, times the mean error, which brings it to the objective's units.
  double lead_over(const Score& other) const {
    const double error = (misfit.error() + other.misfit.error()) / 2;
    return other.objective() - objective() + (bulk == other.bulk ? 0 : error * (other.bulk - bulk));
  }

  void visit_state(StateVisitor& visitor, const std::string& name) {
    visitor.visit(name + "_loss", misfit.loss);
    visitor.visit(name + "_squared_error", misfit.squared_error);
    visitor.visit(name + "_noise", misfit.noise);
    visitor.visit(name + "_excess", misfit.excess);
    visitor.visit(name + "_penalty", penalty);
    visitor.visit(name + "_bulk", bulk);
  }
};

}  // namespace ascpd
