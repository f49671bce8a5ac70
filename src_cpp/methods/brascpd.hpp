// BrasCPD (Fu, Ibrahim, Wai, Gao and Huang, 2020).
#pragma once

#include <cmath>

#include "methods/stochastic.hpp"

namespace ascpd {

class BrasCpd final : public StochasticMethod {
 public:
  BrasCpd(std::shared_ptr<Model> model, std::shared_ptr<SampledSource> source, double alpha,
          double beta)
      : StochasticMethod(std::move(model), std::move(source)), alpha_(alpha), beta_(beta) {}

 private:
  bool update(const Step& step) override {
    const Equations& equations = step.source.equations(step.factors, step.current);
    const auto batch = static_cast<double>(step.source.batch_size(step.mode));
    const double size = step.gain * alpha_ / std::pow(step.number, beta_) / batch;
    equations.map_gradient(step.current, step.next,
                           [a = step.current.data(), size](Index at, double gradient) {
                             return a[at] - size * gradient;
                           });
    step.prox.apply(step.next, size * equations.fraction);
    return true;
  }

  double alpha_;
  double beta_;
};

}  // namespace ascpd
