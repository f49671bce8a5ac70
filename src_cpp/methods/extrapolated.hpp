// The default's sweep: each factor is solved for and at once extrapolated, with restarts (after
// Ang, Cohen, Gillis and Hien, "Accelerating block coordinate descent for nonnegative tensor
// factorization", 2021).
#pragma once

#include "methods/balance.hpp"
#include "methods/inner/interval_solver.hpp"
#include "methods/inner/prox_solver.hpp"
#include "methods/nesterov.hpp"
#include "methods/score.hpp"
#include "methods/shrinkage.hpp"
#include "methods/tuning.hpp"

namespace ascpd {

// The sweeps run ahead on their own copy, and the model's factors are the best that they have met.
class ExtrapolatedSweeps final : public Method {
 public:
  explicit ExtrapolatedSweeps(std::shared_ptr<Model> model, Shrinkage shrinkage = {0, 1})
      : model_(std::move(model)),
        shrinkage_(std::move(shrinkage)),
        interval_solver_(*model_->team, model_->rank()),
        prox_solver_(*model_->team, model_->rank()),
        orders_(model_->rank()),
        ahead_(model_->factors),
        solved_(model_->factors),
        fresh_(model_->factors) {}

  // Ends early once the squared error is at most `goal`. An interrupted sweep changes nothing.
  void sweep(SweepSource& source, double damping, double goal = 0) {
    const bool extrapolates = running_ != 0;
    trial_ = extrapolates ? ahead_ : model_->factors;
    const Phase phase = extrapolates && odd_ != 0 ? Phase::kOdd : Phase::kEven;
    const double error = std::sqrt(best_.misfit.squared_error);  // 0 before the first sweep
    const int last_mode = model_->free_modes.back();
    auto turn = static_cast<Index>(sweeps_) * static_cast<Index>(trial_.size());
    for (const int mode : model_->free_modes) {
      const Equations& equations = source.equations(mode, trial_, phase);
      solve(mode, shrinkage_.applied(equations, mode, trial_, error), damping, turn++);
      if (goal > 0 && mode != last_mode && meets(goal, source)) return;
      fresh_[mode] = trial_[mode];
      if (extrapolates && mode != last_mode) push(mode, trial_[mode]);
    }
    // The last factor is not yet pushed, so this model's error comes from its equations for free.
    const Misfit misfit = source.misfit(trial_);
    if (balancing_scales(*model_, trial_, scales_)) {
      for (Factors* factors : {&trial_, &fresh_, &solved_}) rescale(*factors);
    }
    const Score score{misfit, model_->penalty(trial_), shrinkage_.bulk(trial_)};

    ahead_ = trial_;
    odd_ = phase == Phase::kEven ? 1 : 0;
    if (extrapolates && score.lead_over(last_) >= 0) {
      push(last_mode, ahead_[last_mode]);
      beta_ = std::min(beta_limit_, beta_ * tuning::kBetaGrowth);
      beta_limit_ = std::min(1.0, beta_limit_ * tuning::kLimitGrowth);
    } else if (extrapolates) {
      for (const int mode : model_->free_modes) ahead_[mode] = fresh_[mode];
      odd_ = 0;
      beta_limit_ = beta_;
      beta_ /= tuning::kBetaCut;
    }
    std::swap(solved_, fresh_);
    last_ = score;
    ++sweeps_;
    // A sweep that does not extrapolate can't lose ground.
    if (!extrapolates || score.lead_over(best_) >= 0) {
      std::swap(model_->factors, trial_);
      best_ = score;
      misses_ = 0;
    } else {
      ++misses_;
    }
    running_ = misses_ < tuning::kMaxMisses ? 1 : 0;
  }

  // For a new source, whose scores can't be compared with the last one's.
  void forget_score() { running_ = 0; }

  const Score& score() const { return best_; }
  // Whether the last sweep gave the best model.
  bool improved() const { return misses_ == 0; }

  void visit_state(StateVisitor& visitor) override {
    visitor.visit("ahead", ahead_);
    visitor.visit("solved", solved_);
    visitor.visit("sweeps", sweeps_);
    visitor.visit("beta", beta_);
    visitor.visit("beta_limit", beta_limit_);
    visitor.visit("running", running_);
    visitor.visit("odd", odd_);
    visitor.visit("misses", misses_);
    last_.visit_state(visitor, "last");
    best_.visit_state(visitor, "best");
  }

 private:
  void solve(int mode, const Equations& equations, double damping, Index turn) {
    const InnerSettings settings{damping, orders_.from(turn), tuning::kInnerSweeps,
                                 tuning::kInnerTolerance};
    Prox& prox = *model_->proxes[mode];
    if (const auto bounds = prox.interval()) {
      interval_solver_.solve(equations, *bounds, settings, trial_[mode]);
    } else {
      prox_solver_.solve(equations, prox, settings, trial_[mode]);
    }
  }

  bool meets(double goal, SweepSource& source) {
    const Misfit misfit = source.misfit(trial_);
    if (!(misfit.squared_error + misfit.noise <= goal)) return false;
    std::swap(model_->factors, trial_);
    best_ = {misfit, model_->penalty(model_->factors), shrinkage_.bulk(model_->factors)};
    running_ = misses_ = 0;
    return true;
  }

  // Nesterov's schedule caps the first steps, which are too large to repeat.
  void push(int mode, Factor& out) const {
    extrapolate(fresh_[mode], solved_[mode], std::min(beta_, sweeps_ / (sweeps_ + 3)), out);
    model_->proxes[mode]->apply(out, 0);
  }

  void rescale(Factors& factors) const {
    for (const int mode : model_->free_modes) scale_columns(factors[mode], scales_.row(mode));
  }

  std::shared_ptr<Model> model_;
  Shrinkage shrinkage_;
  IntervalSolver interval_solver_;
  ProxSolver prox_solver_;
  ColumnOrders orders_;
  Factors ahead_;   // where the next sweep starts
  Factors solved_;  // the last sweep's solutions, before they were pushed
  Factors fresh_;   // this sweep's
  Factors trial_;
  Factor scales_;
  double sweeps_ = 0;
  double beta_ = tuning::kFirstBeta;
  double beta_limit_ = 1;
  double running_ = 0;  // 0: the next sweep starts from the best model, without extrapolation
  double odd_ = 0;      // whether the next sweep can use this one's last pass
  double misses_ = 0;   // sweeps since the best
  Score last_, best_;
};

}  // namespace ascpd
