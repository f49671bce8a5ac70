// ASCPD (Siaminou and Liavas, 2021).
#pragma once

#include "methods/nesterov.hpp"
#include "methods/stochastic.hpp"

namespace ascpd {

class Ascpd final : public StochasticMethod {
 public:
  Ascpd(const std::shared_ptr<Model>& model, std::shared_ptr<SampledSource> source,
        double condition, bool momentum)
      : StochasticMethod(model, std::move(source)),
        condition_(condition),
        momentum_(momentum),
        ahead_(model->factors),
        find_spectrum_(model->rank()) {}

  void visit_state(StateVisitor& visitor) override {
    StochasticMethod::visit_state(visitor);
    visitor.visit("ahead", ahead_);
  }

 private:
  bool update(const Step& step) override {
    Factor& ahead = ahead_[step.mode];
    Spectrum h{};
    const Equations& equations = step.source.equations(
        step.factors, ahead, [this, &h](const Factor& gram) { h = find_spectrum_(gram); },
        SpectrumFinder::cost(ahead.cols()));
    if (h.largest == 0) return false;

    const double lambda = h.largest < condition_ * h.smallest ? h.smallest : h.largest / condition_;
    const NesterovStep nesterov(h, lambda);
    const double beta = momentum_ ? nesterov.beta : 0;
    nesterov.descend(equations, step.prox, ahead, step.current, step.next,
                     [&](Range rows) { extrapolate(step.next, step.current, beta, ahead, rows); });
    return true;
  }

  double condition_;  // C
  bool momentum_;
  Factors ahead_;  // Y
  SpectrumFinder find_spectrum_;
};

}  // namespace ascpd
