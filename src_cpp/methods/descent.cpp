#include "methods/descent.hpp"

#include <stdexcept>

#include "methods/spread.hpp"

namespace ascpd {

using namespace tuning;

Verdict Descent::step(SweepSource& source, const Limits& limits) {
  sweep(source, limits);
  const Misfit& misfit = score().misfit;
  if (2 * misfit.loss + misfit.noise <= limits.negligible_error) return Verdict::kSettled;
  if (const Verdict verdict = progress(source, limits.tol); verdict != Verdict::kGoing) {
    return verdict;
  }
  if (misfit.squared_error <= limits.target_error) return Verdict::kOnTarget;
  return limits.rival && cannot_beat(*limits.rival) ? Verdict::kOutrun : Verdict::kGoing;
}

void Descent::change_source(bool same_objective) {
  sweeps_.forget_score();
  on_this_source_ = 0;
  corrects_ = same_objective;
  if (!same_objective) known_ = 0;
}

// A full sweep spares its remaining passes once it has met the target, or has confirmed that the
// one before it left nothing to correct.
ExtrapolatedSweeps::Goal Descent::goal(const SweepSource& source, const Limits& limits) const {
  if (source.is_compressed() || source.measures_anew() || age_ == 0) return {};
  const Score before = score();
  // Below the target already, the estimate has proved too low, and every mode is needed.
  const double target =
      before.misfit.squared_error > limits.target_error ? limits.target_error : -1;
  const bool confirms = corrects_ && on_this_source_ == 1 && known_ > kShortWindow;
  if (target <= 0 && !confirms) return {};
  const double share = 2 * limits.tol / static_cast<double>(model_->free_modes.size());
  return [=](const Score& now) {
    return now.misfit.squared_error + now.misfit.noise <= target ||
           (confirms && std::abs(now.lead_over(before)) <= share * now.size());
  };
}

void Descent::sweep(SweepSource& source, const Limits& limits) {
  if (age_ > 0 && age_ <= spreading_ && spread(*model_)) change_source(false);
  if (age_ == prior_delay_ && prior_.is_active()) {
    sweeps_.learn(std::exchange(prior_, {}));
    change_source(false);
  }
  const Score before = score();
  const double least = source.single() ? kLeastSingleDamping : kLeastDoubleDamping;
  const bool held = sweeps_.sweep(source, std::max(damping_, least), goal(source, limits));
  if (!std::isfinite(score().objective())) {
    throw std::range_error(
        "the fit left the range of float64: bring init, the constraints' bounds and the "
        "penalties' strengths nearer to the scale of the tensor");
  }
  // A rise shows that the earlier scores came from a source that flattered the model.
  if (before.lead_over(score()) > 3 * (before.misfit.noise + score().misfit.noise)) known_ = 0;
  std::rotate(recent_.rbegin(), recent_.rbegin() + 1, recent_.rend());
  recent_[0] = score();
  known_ = std::min(known_ + 1, kWindow + 1);
  damping_ = damping_ < kLeastDoubleDamping ? 0 : damping_ * kDampingDecay;
  if (!held) damping_ = std::clamp(damping_ * kDampingGrowth, kFirstCaution, kMostDamping);
  ++on_this_source_;
  ++age_;
}

Verdict Descent::progress(const SweepSource& source, double tol) const {
  // After an overshoot, the sweeps fall back to a safe one, which may gain again.
  if (!sweeps_.improved() || known_ <= kShortWindow || on_this_source_ < 2) return Verdict::kGoing;
  const double noise = score().misfit.noise;
  const double size = score().size();
  if (noise > kDrowningNoise * size) {
    return source.single() ? Verdict::kTooCoarse : Verdict::kSettled;
  }
  if (source.single() && size < kSingleFloor * source.energy()) return Verdict::kTooCoarse;

  const int own = on_this_source_ - 1;
  int window = known_ - 1;
  if (corrects_ && own <= kCorrectingSweeps && has_stalled(1, tol, noise) &&
      kQuickDecay * gain_over(1) <= gain_over(2)) {
    window = 1;
  } else if (own < kShortWindow && !has_stalled(own, tol, noise)) {
    return Verdict::kGoing;  // an earlier source may lengthen the evidence, but not replace it
  } else if (!has_stalled(window, tol, noise)) {
    window = kShortWindow;
    tol /= kShortStrictness;
    if (!has_stalled(window, tol, 0)) return Verdict::kGoing;
  }
  const bool hidden = source.single() && noise > 2 * tol * window * size;
  return hidden ? Verdict::kTooCoarse : Verdict::kSettled;
}

// `tol` is a share of the error, and the objective goes as its square.
bool Descent::has_stalled(int window, double tol, double noise) const {
  return gain_over(window) <= std::max(2 * tol * window * score().size(), noise);
}

// Whether the descent has come to rest at the rival, or is far too slow to get there.
bool Descent::cannot_beat(const Rival& rival) const {
  const double size = rival.score.size();
  const double gap = rival.score.lead_over(score()) + rival.margin * size;
  if (age_ >= rival.sweeps && gap > 0) return true;
  if (known_ < 2 || !sweeps_.improved()) return false;
  if (std::max(std::abs(gap), gain_over(1)) <= kSameMinimum * size) return true;
  return known_ > kWindow && gap > kWindowsToRival * gain_over(kWindow);
}

}  // namespace ascpd
