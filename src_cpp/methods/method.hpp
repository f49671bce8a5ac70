// What every method works on, and what the driver asks of it.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "linalg/matrix.hpp"
#include "prox/prox.hpp"
#include "runtime/team.hpp"

namespace ascpd {

// How a mode's columns may be rescaled without leaving its constraint.
enum class Scale : std::uint8_t {
  kPinned,     // not at all
  kFree,       // by any positive numbers, at no cost
  kBounded,    // up to norm 1
  kPenalized,  // at the cost of a penalty that is homogeneous in them
};

struct Model {
  Factors factors;  // feasible whenever a method returns or is interrupted
  std::vector<std::unique_ptr<Prox>> proxes;
  std::vector<Scale> scales;
  std::vector<int> free_modes;  // those that are updated, in the order of a sweep

  Index rank() const { return factors[0].cols(); }

  double penalty(const Factors& of) const {
    double total = 0;
    for (const int mode : free_modes) total += proxes[mode]->penalty(of[mode]);
    return total;
  }

  Factors zeros() const {
    Factors result;
    for (const Factor& factor : factors) result.emplace_back(factor.rows(), factor.cols());
    return result;
  }
};

// Reads or writes, by name, all that a method carries from one iteration to the next.
class StateVisitor {
 public:
  virtual ~StateVisitor() = default;
  virtual void visit(const std::string& name, double& value) = 0;
  virtual void visit(const std::string& name, Factors& matrices) = 0;
};

class Method {
 public:
  virtual ~Method() = default;
  virtual void visit_state(StateVisitor& visitor) = 0;
};

}  // namespace ascpd
