// What a method needs from one mode's constraint or penalty g.
#pragma once

#include <cmath>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "linalg/matrix.hpp"

namespace ascpd {

struct Interval {
  double lower = -HUGE_VAL;
  double upper = HUGE_VAL;

  bool is_unbounded() const { return std::isinf(lower) && std::isinf(upper); }
};

// One object serves one factor of one fit, from one thread, and allocates only when it is made.
class Prox {
 public:
  virtual ~Prox() = default;

  // factor <- argmin g(A) + |A - factor|^2 / (2 step). With step 0: the nearest feasible point.
  virtual void apply(View factor, double step) = 0;
  // g at a feasible point: 0 for a pure constraint.
  virtual double penalty(ConstView factor) const = 0;

  // True when g is a sum over columns. `column` is contiguous and as long as the mode.
  virtual bool splits_by_column() const = 0;
  virtual void apply_to_column(double* column, double step) = 0;

  // Each entry takes its own step. Throws std::logic_error unless g is a sum over entries.
  virtual void apply_to_entries(View factor, ConstView steps) = 0;

  // Set when g does nothing but confine each entry, which the fastest solvers handle inline.
  // Then several threads may call apply() at once, each on its own rows.
  virtual std::optional<Interval> interval() const = 0;

  // Whether g is one quadratic form of each column, and so stays the same if they are rotated.
  bool is_quadratic = false;
};

struct ProxSpec {
  std::string name;
  std::map<std::string, double> parameters;
  std::function<void(View, double)> custom{};         // for the name "custom"
  std::function<double(ConstView)> custom_penalty{};  // optional beside `custom`
  std::vector<double> positions{};                    // of the rows, optional for "smooth"
};

// Throws std::invalid_argument for an unknown name.
std::unique_ptr<Prox> make_prox(const ProxSpec& spec, Index rows, Index rank);

}  // namespace ascpd
