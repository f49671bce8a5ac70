// AdaCPD (Fu, Ibrahim, Wai, Gao and Huang, 2020).
#pragma once

#include <cmath>

#include "methods/stochastic.hpp"

namespace ascpd {

class AdaCpd final : public StochasticMethod {
 public:
  // `offset` must be positive.
  AdaCpd(const std::shared_ptr<Model>& model, std::shared_ptr<SampledSource> source, double eta,
         double offset, double epsilon)
      : StochasticMethod(model, std::move(source)),
        eta_(eta),
        offset_(offset),
        epsilon_(epsilon),
        squares_(model->zeros()),
        prox_steps_(model->zeros()) {}

  void visit_state(StateVisitor& visitor) override {
    StochasticMethod::visit_state(visitor);
    visitor.visit("squares", squares_);
  }

 private:
  bool update(const Step& step) override {
    const Equations& equations = step.source.equations(step.factors, step.current);
    const auto batch = static_cast<double>(step.source.batch_size(step.mode));
    const double eta = step.gain * eta_;
    const double* current = step.current.data();
    double* squares = squares_[step.mode].data();
    double* prox_steps = prox_steps_[step.mode].data();
    equations.map_gradient(step.current, step.next, [&](Index at, double sum) {
      const double gradient = sum / batch;
      squares[at] += gradient * gradient;
      const double total = offset_ + squares[at];
      const double size =
          eta / (epsilon_ == 0 ? std::sqrt(total) : std::pow(total, 0.5 + epsilon_));
      prox_steps[at] = size / batch * equations.fraction;
      return current[at] - size * gradient;
    });
    step.prox.apply_to_entries(step.next, prox_steps_[step.mode]);
    return true;
  }

  double eta_;
  double offset_;  // b
  double epsilon_;
  Factors squares_;  // S
  Factors prox_steps_;
};

}  // namespace ascpd
