// A cone whose columns also have norm at most 1, so that they cannot absorb a penalized scale.
#pragma once

#include <limits>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "prox/prox.hpp"
#include "prox/vector_ops.hpp"

namespace ascpd::prox {

// Projecting on the cone and then shrinking is the exact projection when the cone splits by
// column. Otherwise it still gives a feasible point.
class InUnitBall final : public Prox {
 public:
  InUnitBall(std::unique_ptr<Prox> cone, Index rows)
      : cone_(std::move(cone)), rows_(rows), column_(rows), steps_(rows) {}

  void apply(View factor, double step) override {
    cone_->apply(factor, step);
    for (Index j = 0; j < factor.cols; ++j) {
      read_column<double>(factor, j, column_.data());
      shrink_to_radius(column_.data(), rows_, 1.0);
      write_column(column_.data(), factor, j);
    }
  }
  double penalty(ConstView /*factor*/) const override { return 0; }

  bool splits_by_column() const override { return cone_->splits_by_column(); }
  void apply_to_column(double* column, double step) override {
    cone_->apply_to_column(column, step);
    shrink_to_radius(column, rows_, 1.0);
  }

  // The ball couples a column's entries, but only through one multiplier.
  void apply_to_entries(View factor, ConstView steps) override {
    cone_->apply_to_entries(factor, steps);
    for (Index j = 0; j < factor.cols; ++j) {
      read_column<double>(factor, j, column_.data());
      read_column(steps, j, steps_.data());
      shrink_in_metric(column_.data(), steps_.data());
      write_column(column_.data(), factor, j);
    }
  }

  std::optional<Interval> interval() const override { return std::nullopt; }

 private:
  static constexpr int kMaxNewtonSteps = 60;

  // x[i] <- x[i] / (1 + m steps[i]), with the m >= 0 that brings x into the ball. 1 / |x| is
  // concave in m, so Newton's method climbs to the root without passing it. After each move the
  // problem has the same form, with the steps divided like x.
  void shrink_in_metric(double* x, double* steps) const {
    for (int iteration = 0; iteration < kMaxNewtonSteps; ++iteration) {
      const double length = norm(x, rows_);
      if (!(length > 1 + 16 * std::numeric_limits<double>::epsilon())) break;
      const double inverse = 1 / length;
      const double mean_step = sum_over<double>(
          rows_, [=](Index i) { return (x[i] * inverse) * (x[i] * inverse) * steps[i]; });
      const double move = (length - 1) / mean_step;
      if (!(move > 0 && move < std::numeric_limits<double>::max())) break;
      for (Index i = 0; i < rows_; ++i) {
        const double shrinkage = 1 / (1 + move * steps[i]);
        x[i] *= shrinkage;
        steps[i] *= shrinkage;
      }
    }
    shrink_to_radius(x, rows_, 1.0);
  }

  std::unique_ptr<Prox> cone_;
  Index rows_;
  std::vector<double> column_;
  std::vector<double> steps_;
};

}  // namespace ascpd::prox
