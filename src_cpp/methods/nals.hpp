// NALS (Liavas, Kostoulas, Lourakis, Huang and Sidiropoulos, 2017).
#pragma once

#include "methods/method.hpp"
#include "methods/nesterov.hpp"
#include "sources/sweep_source.hpp"

namespace ascpd {

class Nals final : public Method {
 public:
  explicit Nals(std::shared_ptr<Model> model)
      : model_(std::move(model)), find_spectrum_(model_->rank()) {}

  // Returns the misfit of the new model.
  Misfit sweep(SweepSource& source) {
    Factors& factors = model_->factors;
    for (Factor& factor : factors) {
      if (!factor.revision.is_set()) factor.revision.renew();
    }
    trial_ = factors;
    for (const int mode : model_->free_modes)
      update(mode, source.equations(mode, factors, Phase::kFixed));
    const Misfit misfit = source.majorizes() ? measure(source, factors) : source.misfit(factors);

    const double stretch = std::pow(++sweeps_ + 1, 1 / root_);
    for (const int mode : model_->free_modes) {
      extrapolate(factors[mode], trial_[mode], stretch - 1, trial_[mode]);
      model_->proxes[mode]->apply(trial_[mode], 0);
    }
    for (Factor& factor : trial_) factor.revision.renew();
    const Misfit trial_misfit = measure(source, trial_);
    if (trial_misfit.loss + model_->penalty(trial_) < misfit.loss + model_->penalty(factors)) {
      std::swap(factors, trial_);
      return trial_misfit;
    }
    if (std::fmod(++failures_, kFailuresPerRoot) == 0) ++root_;
    return misfit;
  }

  void visit_state(StateVisitor& visitor) override {
    visitor.visit("sweeps", sweeps_);
    visitor.visit("failures", failures_);
    visitor.visit("root", root_);
  }

 private:
  static constexpr int kMaxSteps = 50;
  static constexpr double kFailuresPerRoot = 5;
  // A⁺ − Y is zero exactly where the KKT conditions hold. Its norm is compared with that of the
  // first step, so that the test has no units.
  static constexpr double kKktTolerance = 1e-3;

  void update(int mode, const Equations& equations) {
    const Spectrum h = find_spectrum_(equations.gram);
    if (h.largest == 0) return;
    const double multiple =
        h.largest > 1e6 * h.smallest ? 10 : (h.largest > 1e3 * h.smallest ? 1 : 0.1);
    const NesterovStep nesterov(h, multiple * h.smallest);

    Factor& factor = model_->factors[mode];
    current_ = ahead_ = next_ = factor;
    double first_residual = 0;
    for (int step = 0; step < kMaxSteps; ++step) {
      nesterov.descend(equations, *model_->proxes[mode], ahead_, factor, next_, [](Range) {});
      for (Index at = 0; at < next_.size(); ++at) ahead_.data()[at] -= next_.data()[at];
      const double residual = std::sqrt(dot(ahead_, ahead_));
      extrapolate(next_, current_, nesterov.beta, ahead_);
      std::swap(current_, next_);
      if (step == 0) first_residual = residual;
      if (residual <= kKktTolerance * first_residual) break;
      team::poll();
    }
    std::swap(factor, current_);
    factor.revision.renew();
  }

  Misfit measure(SweepSource& source, const Factors& factors) const {
    source.equations(model_->free_modes.front(), factors, Phase::kFixed);
    return source.misfit(factors);
  }

  std::shared_ptr<Model> model_;
  SpectrumFinder find_spectrum_;
  Factors trial_;
  Factor current_, ahead_, next_;
  double sweeps_ = 0;  // k
  double failures_ = 0;
  double root_ = 3;  // n
};

}  // namespace ascpd
