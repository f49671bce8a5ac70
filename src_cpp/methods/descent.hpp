// A run of extrapolated sweeps from one start, and the tests that end it.
#pragma once

#include <array>
#include <limits>
#include <optional>

#include "methods/extrapolated.hpp"

namespace ascpd {

// Why a run has ended.
enum class Verdict : std::uint8_t {
  kGoing,      // its sweeps are used up
  kSettled,    // progress is below the tolerance
  kTooCoarse,  // float32's rounding hides whether it is
  kOnTarget,
  kOutrun,  // it will not beat the rival
};

// Another minimum, which must be beaten by `margin` of its size within `sweeps` of the start.
struct Rival {
  Score score;
  double margin = 0;
  double sweeps = std::numeric_limits<double>::infinity();
};

// Squared errors are negative where there is no such limit.
struct Limits {
  int sweeps = 1;
  double tol = 0;
  double negligible_error = -1;
  double target_error = -1;
  std::optional<Rival> rival;
};

class Descent {
 public:
  // The first sweeps are damped by `damping`, and `spreading` of them are followed by spread().
  Descent(const std::shared_ptr<Model>& model, Shrinkage shrinkage, double damping, int spreading,
          Prior prior = {})
      : model_(model),
        sweeps_(model, std::move(shrinkage)),
        prior_(std::move(prior)),
        prior_delay_(damping > 0 ? tuning::kSweepsBeforePrior : 0),
        damping_(damping),
        spreading_(spreading) {}

  // One sweep, and whether the limits call for an end after it.
  Verdict step(SweepSource& source, const Limits& limits);

  // For another source. If its objective is nearly the same, progress is judged across both.
  void change_source(bool same_objective);

  const Score& score() const { return sweeps_.score(); }
  int age() const { return age_; }

 private:
  ExtrapolatedSweeps::Goal goal(const SweepSource& source, const Limits& limits) const;
  void sweep(SweepSource& source, const Limits& limits);
  Verdict progress(const SweepSource& source, double tol) const;
  bool has_stalled(int window, double tol, double noise) const;
  bool cannot_beat(const Rival& rival) const;
  double gain_over(int window) const { return recent_[0].lead_over(recent_[window]); }

  std::shared_ptr<Model> model_;
  ExtrapolatedSweeps sweeps_;
  Prior prior_;  // until the sweeps take it
  int prior_delay_;
  std::array<Score, tuning::kWindow + 1> recent_;  // the latest first
  int known_ = 0;                                  // how many of those are set
  int on_this_source_ = 0;                         // sweeps
  bool corrects_ = false;  // whether the source before it had nearly the same objective
  int age_ = 0;
  double damping_;
  int spreading_;
};

// A descent's sweeps up to a verdict. It and its source serve no one else meanwhile.
struct Run final : Job {
  Run(std::shared_ptr<Descent> of, std::shared_ptr<SweepSource> on, const Limits& until)
      : descent(std::move(of)), source(std::move(on)), limits(until) {}

  bool step() override {
    verdict = descent->step(*source, limits);
    trace.push_back(descent->score());
    return verdict == Verdict::kGoing && static_cast<int>(trace.size()) < limits.sweeps;
  }

  std::shared_ptr<Descent> descent;
  std::shared_ptr<SweepSource> source;
  Limits limits;
  Verdict verdict = Verdict::kGoing;
  std::vector<Score> trace;  // the best model's score after each sweep
};

}  // namespace ascpd
