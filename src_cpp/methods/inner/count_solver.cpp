#include "methods/inner/count_solver.hpp"

#include <numeric>
#include <utility>

namespace ascpd {
namespace {

// An entry that explains less than this share of the most that one does, is 0.
constexpr double kNegligible = 1e-30;

// Entries differ in curvature as much as in size, so ADMM's penalty climbs through that range.
constexpr int kRounds = 40;
constexpr double kFirstPenalty = 0.2;  // times the curvature of a large entry
constexpr double kPenaltyGrowth = 1.3;

// The a ≥ 0 that minimizes ½ h a² − m a − c log a, or 0 where nothing holds it.
double minimizer(double h, double m, double c) {
  const double root = std::sqrt(m * m + 4 * h * c);
  const double above = m > 0 ? m + root : 2 * c;
  const double below = m > 0 ? 2 * h : root - m;
  return below > 0 ? above / below : 0;
}

// Takes one row beyond the minimum of the bound, by Newton's step with `overlaps` for a share of
// the bound's curvature. Both are scaled to agree along the row itself, where the bound is tight.
class JointStep {
 public:
  JointStep(const Equations& equations, Interval bounds, double damping)
      : equations_(equations),
        bounds_(bounds),
        share_(equations.overlap_share / (1 + damping)),
        terms_(equations.overlaps.rows()),
        moved_(equations.overlaps.stride()) {}

  // `targets` minimize the bound, whose counts are `counts`.
  void take(const double* counts, const double* targets, double* row) {
    const Factor& overlaps = equations_.overlaps;
    const Index rank = overlaps.rows();
    for (Index r = 0; r < rank; ++r) {
      const double along = std::inner_product(row, row + rank, overlaps.row(r), 0.0);
      const double exposure = counts[r] / targets[r];
      const double curvature = exposure / row[r];
      const double ridge = equations_.gram(r, r);
      Term& term = terms_[r];
      term = {std::sqrt(share_ * exposure / along), ridge + (1 - share_) * curvature,
              (ridge + curvature) * (targets[r] - row[r])};
      term.step = 1 / (term.diagonal + term.scale * term.scale * overlaps(r, r));
      term.start = row[r];
      if (!std::isnormal(term.step)) term = {};
    }
    std::fill(moved_.begin(), moved_.end(), 0.0);
    double first = 0;
    for (int round = 0; round < kRounds; ++round) {
      const double gain = descend(targets, row);
      if (round == 0) first = gain;
      if (gain <= kLeastGain * first) break;
    }
    for (Index r = 0; r < rank; ++r) {
      if (terms_[r].step == 0) row[r] = std::clamp(targets[r], bounds_.lower, bounds_.upper);
    }
  }

 private:
  static constexpr int kRounds = 25;
  static constexpr double kLeastGain = 1e-3;
  static constexpr double kSteepestFall = 0.25;  // so that no count meets a rate of 0

  struct Term {
    double scale = 0, diagonal = 0, descent = 0, step = 0, start = 0;
  };

  // A round of coordinate descent, and twice its gain.
  double descend(const double* targets, double* row) {
    const Factor& overlaps = equations_.overlaps;
    double gain = 0;
    for (Index r = 0; r < overlaps.rows(); ++r) {
      const Term& term = terms_[r];
      if (term.step == 0) continue;
      const double slope =
          term.descent - term.diagonal * (row[r] - term.start) - term.scale * moved_[r];
      const double least = std::min(targets[r], kSteepestFall * term.start);
      const double next =
          std::clamp(std::max(row[r] + term.step * slope, least), bounds_.lower, bounds_.upper);
      const double change = next - std::exchange(row[r], next);
      gain += change * slope;
      const double* column = overlaps.row(r);
      const double scaled = change * term.scale;
      for (Index s = 0; s < overlaps.stride(); ++s) moved_[s] += scaled * column[s];
    }
    return gain;
  }

  const Equations& equations_;
  Interval bounds_;
  double share_;
  std::vector<Term> terms_;
  std::vector<double> moved_;  // `overlaps` times the scaled change so far
};

}  // namespace

void CountSolver::solve(const Equations& equations, Prox& prox, double damping, Factor& factor) {
  if (const auto bounds = prox.interval()) {
    solve_within(equations, *bounds, damping, factor);
  } else {
    run_admm(equations, prox, damping, factor);
  }
}

// Damping adds counts, and the exposure with them, that agree with the present entries.
void CountSolver::solve_within(const Equations& equations, Interval bounds, double damping,
                               Factor& factor) {
  const Index width = factor.cols();
  std::vector<double> ridges(width);
  for (Index r = 0; r < width; ++r) ridges[r] = equations.gram(r, r);
  const bool plain = *std::max_element(ridges.begin(), ridges.end()) == 0;
  const double least = kNegligible * equations.energy;
  team::run_on_rows(factor, [&](Range rows) {
    JointStep joint(equations, bounds, damping);
    std::vector<double> damped(width);
    std::vector<double> targets(width);
    for (Index i = rows.first; i < rows.end(); ++i) {
      const double* linear = equations.mttkrp.row(i);
      const double* counts = equations.counts.row(i);
      double* row = factor.row(i);
      const auto update = [&](const auto& solution) {
        for (Index r = 0; r < width; ++r) {
          const double added = damping * std::abs(linear[r]);
          const double count = counts[r] + added * row[r];
          damped[r] = count > least ? count : 0;
          targets[r] = solution(r, linear[r] - added, damped[r]);
        }
        if (equations.overlap_share > 0) return joint.take(damped.data(), targets.data(), row);
        for (Index r = 0; r < width; ++r)
          row[r] = std::min(std::max(targets[r], bounds.lower), bounds.upper);
      };
      if (plain) {
        update([](Index, double m, double c) { return c / std::max(-m, 1e-300); });
      } else {
        update([&](Index r, double m, double c) { return minimizer(ridges[r], m, c); });
      }
    }
  });
}

void CountSolver::run_admm(const Equations& equations, Prox& prox, double damping, Factor& factor) {
  const Index rank = factor.cols();
  counts_ = equations.counts;
  linear_ = equations.mttkrp;
  dual_.reset(factor.rows(), rank);
  free_.reset(factor.rows(), rank);
  const auto for_entries = [&](const auto& job) {
    team::run_on_rows(factor, [&](Range rows) {
      for (Index i = rows.first; i < rows.end(); ++i) {
        for (Index r = 0; r < rank; ++r) job(i, r);
      }
    });
  };
  // This dual is the one that an optimal point would have, so ADMM needs no memory of its own.
  for_entries([&](Index i, Index r) {
    const double entry = factor(i, r);
    const double exposure = std::abs(linear_(i, r));
    counts_(i, r) += damping * exposure * entry;
    linear_(i, r) -= damping * exposure;
    const double descent = counts_(i, r) / std::max(entry, 1e-300);
    dual_(i, r) =
        linear_(i, r) + std::min(descent, (2 + damping) * exposure) - equations.gram(r, r) * entry;
  });
  const double total = std::accumulate(counts_.data(), counts_.data() + counts_.size(), 0.0);
  double penalty = kFirstPenalty * total / dot(factor, factor);
  if (!std::isnormal(penalty)) {  // no count is left to hold it up
    factor.reset(factor.rows(), rank);
    return prox.apply(factor, 0);
  }
  for (int round = 0; round < kRounds; ++round, penalty *= kPenaltyGrowth) {
    for_entries([&](Index i, Index r) {
      const double linear = linear_(i, r) - dual_(i, r) + penalty * factor(i, r);
      free_(i, r) = minimizer(equations.gram(r, r) + penalty, linear, counts_(i, r));
      factor(i, r) = free_(i, r) + dual_(i, r) / penalty;
    });
    prox.apply(factor, 1 / penalty);
    for_entries([&](Index i, Index r) { dual_(i, r) += penalty * (free_(i, r) - factor(i, r)); });
    team::poll();
  }
}

}  // namespace ascpd
