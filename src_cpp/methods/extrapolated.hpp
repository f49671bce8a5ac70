// The default's sweep: each factor is solved for and at once extrapolated, with restarts (after
// Ang, Cohen, Gillis and Hien, "Accelerating block coordinate descent for nonnegative tensor
// factorization", 2021).
#pragma once

#include "methods/balance.hpp"
#include "methods/batch_curvature.hpp"
#include "methods/inner/count_solver.hpp"
#include "methods/inner/interval_solver.hpp"
#include "methods/inner/prox_solver.hpp"
#include "methods/method.hpp"
#include "methods/prior.hpp"
#include "methods/score.hpp"
#include "methods/shrinkage.hpp"
#include "methods/tuning.hpp"

namespace ascpd {

// The sweeps run ahead on their own copy, and the model's factors are the best that they have met.
class ExtrapolatedSweeps {
 public:
  explicit ExtrapolatedSweeps(std::shared_ptr<Model> model, Shrinkage shrinkage = {})
      : model_(std::move(model)),
        shrinkage_(std::move(shrinkage)),
        interval_solver_(model_->rank()),
        prox_solver_(model_->rank()),
        orders_(model_->rank()),
        ahead_(model_->factors.size()),
        solved_(model_->factors.size()) {}

  // Says whether a model is good enough to end the sweep that has reached it.
  using Goal = std::function<bool(const Score&)>;

  // An interrupted sweep keeps the best model. False if it has lost ground without extrapolating.
  bool sweep(SweepSource& source, double damping, const Goal& goal = {}) {
    const bool extrapolates = std::exchange(running_, false) && has_rows_for(source);
    if (!extrapolates) return_to_the_best(source);
    const Prior::Guard lent = prior_.lend_to(source);
    const bool anew = source.measures_anew();
    source.begin_sweeps_at(model_->free_modes.front());
    if (anew && !extrapolates) best_ = score_of(source.misfit(ahead_));
    if (!source.is_sampled()) curvature_.forget();
    const Phase phase = extrapolates && odd_ ? Phase::kOdd : Phase::kEven;
    double error = best_.misfit.error();  // 0 before the first sweep
    const int last_mode = model_->free_modes.back();
    Index turn = sweeps_ * static_cast<Index>(ahead_.size());
    for (const int mode : model_->free_modes) {
      const Equations& given = source.equations(mode, ahead_, phase);
      const Equations& equations =
          source.is_sampled() ? curvature_.applied(given, mode, ahead_) : given;
      if (error == 0 && prior_.is_active()) error = source.misfit(ahead_).error();
      by_ratios_ = equations.has_counts();
      solve(mode, restrained(equations, mode, error), damping, turn++);
      if (mode == last_mode) break;
      if (goal) {
        const Score score = score_of(source.misfit(ahead_));
        if (goal(score)) {
          keep(score, source);
          return true;
        }
      }
      if (!source.refits_each_sweep()) push(mode, extrapolates);
    }
    // The last factor is not yet pushed, so this model's error comes from its equations for free.
    // Where it takes a pass, that pass should be the next sweep's first.
    const Misfit misfit = anew ? Misfit{} : source.misfit(ahead_);
    if (anew) push(last_mode, extrapolates && !source.eliminates_last_mode());
    if (source.rescales(ahead_, scales_) ||
        balancing_scales(*model_, ahead_, source.squared_norms(ahead_), scales_)) {
      for (Factors* factors : {&ahead_, &solved_}) rescale(*factors);
      for (const int mode : model_->free_modes) prior_.rescale(mode, scales_.row(mode));
    }
    const Score score = score_of(anew ? source.misfit(ahead_) : misfit);
    // Exact equations can't lose ground unless they are extrapolated.
    const double lead = score.lead_over(best_);
    // An estimate can't judge a single sweep, unless that has gone badly wrong.
    const bool trusted = source.is_sampled() && lead > -tuning::kSampledSetback * best_.size();
    if (trusted) beta_ = tuning::kSampledBeta;
    if (trusted ||
        (extrapolates ? lead >= 0 : !anew || lead >= -tuning::kLostGround * best_.misfit.noise)) {
      keep(score, source);
    } else if (!extrapolates || !std::isfinite(lead)) {
      misses_ = tuning::kMaxMisses;
      return extrapolates;
    } else {
      ++misses_;
    }

    const bool gained = extrapolates && (trusted || score.lead_over(last_) >= 0);
    if (!anew && !source.refits_each_sweep()) push(last_mode, gained);
    odd_ = phase == Phase::kEven;
    if (source.refits_each_sweep()) {
      push_together(gained);
    } else if (gained) {
      beta_ = std::min(beta_limit_, beta_ * tuning::kBetaGrowth);
      beta_limit_ = std::min(1.0, beta_limit_ * tuning::kLimitGrowth);
    } else if (extrapolates) {
      for (const int mode : model_->free_modes) {
        copy(solved_[mode], ahead_[mode]);
        ahead_[mode].revision.renew();
      }
      odd_ = false;
      beta_limit_ = beta_;
      beta_ /= tuning::kBetaCut;
    }
    last_ = score;
    ++sweeps_;
    running_ = misses_ < tuning::kMaxMisses;
    return true;
  }

  void learn(Prior prior) { prior_ = std::move(prior); }

  // For a new source, whose scores can't be compared with the last one's.
  void forget_score() { running_ = false; }

  const Score& score() const { return best_; }
  // Whether the last sweep gave the best model.
  bool improved() const { return misses_ == 0; }

 private:
  // With the shrinkage and the prior, both of which go by the error so far.
  const Equations& restrained(const Equations& equations, int mode, double error) {
    // NOLINTNEXTLINE(bugprone-return-const-ref-from-parameter): the source owns them
    if (error == 0 || !(shrinkage_.is_active() || prior_.is_active())) return equations;
    restrained_ = equations;
    if (shrinkage_.is_active()) shrinkage_.add_to(restrained_, mode, ahead_, error);
    if (prior_.is_active()) prior_.add_to(restrained_, mode, ahead_, error, best_.misfit.variance);
    return restrained_;
  }

  void solve(int mode, const Equations& equations, double damping, Index turn) {
    const InnerSettings settings{damping, orders_.from(turn), tuning::kInnerSweeps,
                                 tuning::kInnerTolerance};
    Prox& prox = *model_->proxes[mode];
    if (equations.has_counts()) {
      count_solver_.solve(equations, prox, damping, ahead_[mode]);
    } else if (const auto bounds = prox.interval()) {
      interval_solver_.solve(equations, *bounds, settings, ahead_[mode]);
    } else {
      prox_solver_.solve(equations, prox, settings, ahead_[mode]);
    }
    ahead_[mode].revision.renew();
  }

  Score score_of(Misfit misfit) {
    const double divergence = prior_.divergence(ahead_, misfit);
    const double noise = (misfit.error() * misfit.error() + misfit.variance) / prior_.observed();
    return {misfit, model_->penalty(ahead_) + prior_.penalty(ahead_), shrinkage_.penalty(ahead_),
            divergence, noise};
  }

  // Where nothing looks at a factor's single rows, the sweeps need only its coordinates.
  const Factor* basis_for(int mode, const SweepSource& source) const {
    const std::vector<int>& free = model_->free_modes;
    const auto bounds = model_->proxes[mode]->interval();
    const bool is_plain =
        bounds && bounds->is_unbounded() && !shrinkage_.is_active() && !prior_.is_active();
    return is_plain && std::count(free.begin(), free.end(), mode) > 0 ? source.basis(mode)
                                                                      : nullptr;
  }

  bool has_rows_for(const SweepSource& source) const {
    return std::all_of(model_->free_modes.begin(), model_->free_modes.end(), [&](int mode) {
      const Factor* basis = basis_for(mode, source);
      return ahead_[mode].rows() ==
             (basis != nullptr ? basis->cols() : model_->factors[mode].rows());
    });
  }

  void return_to_the_best(const SweepSource& source) {
    for (int mode = 0; mode < static_cast<int>(ahead_.size()); ++mode) {
      const Factor& best = model_->factors[mode];
      if (const Factor* basis = basis_for(mode, source)) {
        multiply_in_parts(transposed(basis->view()), best,
                          ahead_[mode].scratch(basis->cols(), best.cols()));
      } else {
        copy(best, ahead_[mode]);
      }
      ahead_[mode].revision.renew();
    }
    prior_.restore();
  }

  void keep(const Score& score, const SweepSource& source) {
    for (const int mode : model_->free_modes) {
      if (const Factor* basis = basis_for(mode, source)) {
        multiply_in_parts(plain(basis->view()), ahead_[mode], model_->factors[mode].view());
      } else {
        copy(ahead_[mode], model_->factors[mode]);
      }
    }
    prior_.keep();
    best_ = score;
    misses_ = 0;
  }

  // Notes the mode's solution and, if it `extrapolates`, moves on along its last change.
  void push(int mode, bool extrapolates) {
    Factor& ahead = ahead_[mode];
    if (!extrapolates) {
      copy(ahead, solved_[mode]);
      return;
    }
    // Nesterov's schedule caps the first steps, which are too large to repeat.
    const double beta =
        std::min(beta_, static_cast<double>(sweeps_) / static_cast<double>(sweeps_ + 3));
    Prox& prox = *model_->proxes[mode];
    const auto bounds = prox.interval();
    bounds_.set(bounds.value_or(Interval{}), ahead.cols());
    team::run_on_rows(ahead, [&](Range rows) {
      double* next = ahead.row(rows.first);
      double* last = solved_[mode].row(rows.first);
      if (by_ratios_) {
        repeat_ratios(beta, rows.count * ahead.stride(), next, last);
      } else {
        instruction_set().factors.extrapolate(beta, bounds_, next, last, rows.count,
                                              ahead.stride());
      }
    });
    if (by_ratios_ || !bounds) prox.apply(ahead, 0);
    ahead.revision.renew();
  }

  // Nesterov's momentum, which begins anew after a sweep that has not `gained`.
  void push_together(bool gained) {
    gains_ = gained ? gains_ + 1 : 0;
    beta_ = gains_ / (gains_ + 3);
    for (const int mode : model_->free_modes) push(mode, gained);
  }

  // Close to ratio^β, without the cost of a power.
  static void repeat_ratios(double beta, Index count, double* next, double* last) {
    for (Index at = 0; at < count; ++at) {
      const double now = next[at];
      const double before =
          std::min(std::max(last[at], now / tuning::kLargestRatio), now * tuning::kLargestRatio);
      const double sum = now + before;
      const double change = beta * (now - before);
      next[at] = now * ((sum + change) / std::max(sum - change, 1e-300));
      last[at] = now;
    }
  }

  void rescale(Factors& factors) const {
    for (const int mode : model_->free_modes) {
      scale_columns(factors[mode], scales_.row(mode));
      factors[mode].revision.renew();
    }
  }

  std::shared_ptr<Model> model_;
  Shrinkage shrinkage_;
  Prior prior_;
  Equations restrained_;
  BatchCurvature curvature_;
  IntervalSolver interval_solver_;
  ProxSolver prox_solver_;
  CountSolver count_solver_;
  ColumnOrders orders_;
  Factors ahead_;   // where the sweeps are
  Factors solved_;  // the latest solutions, before they were pushed
  Factor scales_;
  ColumnBounds bounds_;
  Index sweeps_ = 0;
  double beta_ = tuning::kFirstBeta;
  double beta_limit_ = 1;
  double gains_ = 0;  // sweeps in a row that have gained
  bool running_ =
      false;          // if not, the next sweep starts from the best model, without extrapolation
  bool odd_ = false;  // whether the next sweep can use this one's last pass
  int misses_ = 0;    // sweeps since the best
  Score last_, best_;
  bool by_ratios_ = false;  // whether the updates are multiplicative
};

}  // namespace ascpd
