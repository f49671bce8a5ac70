#include "sources/summed_source.hpp"

#include <algorithm>
#include <numeric>

namespace ascpd {
namespace {

// A multiplicative update can't leave 0. So an entry whose loss falls as it grows counts as at
// least this share of its column's mean, times the steepness, which vanishes at a minimum.
constexpr double kLift = 1e-2;
constexpr int kToleratedBits = 4;  // by which a column's norm may differ from 1

using Vector = std::vector<double>;

Index row_of(const Use& use, Index i) { return use.rows.empty() ? i : use.rows[i]; }

void add_packed(double scale, const Factor& gram, double* packed) {
  for (Index r = 0; r < gram.rows(); packed += ++r) {
    for (Index s = 0; s <= r; ++s) packed[s] += scale * gram(r, s);
  }
}

// A term with its own copy of the factors, which tells what its last equations still hold for.
class Summand {
 public:
  explicit Summand(Term given) : term(std::move(given)), factors(term.uses.size()) {
    term.source->begin_sweeps_at(term.first_mode);
    for (const Use& use : term.uses) is_tied |= uses_of(use.factor) > 1;
  }

  int uses_of(int factor) const {
    const auto is_of_it = [=](const Use& use) { return use.factor == factor; };
    return static_cast<int>(std::count_if(term.uses.begin(), term.uses.end(), is_of_it));
  }

  void follow(const Factors& model) {
    for (int mode = 0; mode < static_cast<int>(factors.size()); ++mode) {
      const Factor& factor = model[term.uses[mode].factor];
      if (factors[mode].revision.is(factor.revision)) continue;
      refresh(term.uses[mode], factor, factors[mode]);
      last_ = nullptr;
      if (mode != last_mode_) last_mode_ = -1;
    }
  }

  const Equations& equations(int mode, Phase phase) {
    if (last_ == nullptr || mode != last_mode_ || term.source->measures_anew()) {
      last_mode_ = -1;  // should the pass be interrupted
      // Tied modes change together, so the passes of a rotating tree would serve only one.
      last_ = &term.source->equations(mode, factors, is_tied ? Phase::kFixed : phase);
      last_mode_ = mode;
    }
    return *last_;
  }

  // Of any factors. If that takes a pass, it is the one that the next sweep begins with.
  Misfit misfit(bool exactly) {
    const bool is_bound = exactly && last_ == nullptr && term.source->majorizes();
    if (!term.source->measures_anew() && (last_mode_ < 0 || is_bound)) {
      equations(term.first_mode, Phase::kFixed);
    }
    return term.source->misfit(factors);
  }

  bool has_prices() const { return term.absent_price > 0 || term.own_price > 0; }

  // What each component costs, for each unit of the squared norm of a column of `skipped`, in a row
  // that the term lacks and in one of its own. With no mode skipped, the second is the whole cost.
  // `norms` are the squared norms of the model's columns.
  std::pair<Vector, Vector> costs(const Factor& norms, int skipped = -1) const {
    Vector absent(norms.cols(), term.absent_price);
    Vector own(norms.cols(), term.own_price - term.absent_price);
    Vector present(norms.cols());
    for (int mode = 0; mode < static_cast<int>(factors.size()); ++mode) {
      const Use& use = term.uses[mode];
      if (mode != skipped) squared_column_norms(factors[mode], present.data());
      for (Index r = 0; r < norms.cols(); ++r) {
        absent[r] *= use.unit * (use.unit * (mode == skipped ? 1 : norms(use.factor, r)));
        own[r] *= mode == skipped ? use.unit * use.unit : present[r];
      }
    }
    for (Index r = 0; r < norms.cols(); ++r) own[r] = std::max(own[r] + absent[r], 0.0);
    return {absent, own};
  }

  Term term;
  Factors factors;
  bool is_tied = false;

 private:
  static void refresh(const Use& use, const Factor& factor, Factor& copy) {
    copy.scratch(use.rows.empty() ? factor.rows() : static_cast<Index>(use.rows.size()),
                 factor.cols());
    team::run_on_rows(copy, [&](Range range) {
      const double unit = use.unit;
      for (Index i = range.first; i < range.end(); ++i) {
        const double* from = factor.row(row_of(use, i));
        std::transform(from, from + factor.stride(), copy.row(i),
                       [=](double x) { return unit * x; });
      }
    });
    copy.revision.adopt(factor.revision);
  }

  const Equations* last_ = nullptr;  // unless any factor has changed since
  int last_mode_ = -1;               // unless another's factor has changed since
};

class SummedSource final : public SweepSource {
 public:
  SummedSource(std::vector<Term> terms, std::vector<int> movable) : movable_(std::move(movable)) {
    for (Term& term : terms) summands_.emplace_back(std::move(term));
  }

  const Equations& equations(int factor, const Factors& factors, Phase phase) override {
    squares_.mttkrp.reset(0, 0);
    counts_.counts.reset(0, 0);
    for (Summand& summand : summands_) {
      const int ties = summand.uses_of(factor);
      if (ties > 0) summand.follow(factors);
      for (int mode = 0; mode < static_cast<int>(summand.factors.size()); ++mode) {
        const Use& use = summand.term.uses[mode];
        if (use.factor != factor) continue;
        const Equations& own = summand.equations(mode, phase);
        const Part part{own, summand.factors[mode], use, summand.term.weight, ties};
        own.has_counts() ? add_counts(part, factors[factor]) : add_squares(part, factors[factor]);
        if (summand.has_prices()) add_ridges(summand, mode, factors);
      }
    }
    if (counts_.has_counts() && squares_.mttkrp.rows() > 0) count_the_squares(factors[factor]);
    Equations& sum = counts_.has_counts() ? counts_ : squares_;
    sum.energy = energy();
    return sum;
  }

  Misfit misfit(const Factors& factors) override {
    Misfit sum;
    for (Summand& summand : summands_) {
      summand.follow(factors);
      const Misfit own = summand.misfit(measures_anew());
      sum.loss += summand.term.weight * own.loss;
      sum.squared_error += summand.term.error_weight * own.squared_error;
      sum.noise += summand.term.weight * own.noise;
      sum.excess += summand.term.weight * own.excess;
    }
    double cost = 0;
    for (const Summand& summand : summands_) {
      if (!summand.has_prices()) continue;
      const Vector costs = summand.costs(squared_norms(factors)).second;
      cost = std::accumulate(costs.begin(), costs.end(), cost);
    }
    const double own = sum.loss - sum.excess;
    ridge_ = 2 * own / (1 + cost);
    sum.loss += own * cost;
    return sum;
  }

  bool majorizes() const override { return !measures_anew() && any(&SweepSource::majorizes); }
  bool is_compressed() const override { return any(&SweepSource::is_compressed); }
  bool single() const override { return any(&SweepSource::single); }

  // The loss is not quadratic in a tied factor.
  bool measures_anew() const override {
    const auto is_tied = [](const Summand& summand) { return summand.is_tied; };
    return any(&SweepSource::measures_anew) ||
           std::any_of(summands_.begin(), summands_.end(), is_tied);
  }

  // Extrapolated, the carrier of a tied term would undo most of the tied factor's momentum.
  bool eliminates_last_mode() const override { return !any(&SweepSource::measures_anew); }

  const Factor& squared_norms(const Factors& factors) override {
    squared_norms_.reset(static_cast<Index>(factors.size()), factors[0].cols());
    for (Index m = 0; m < squared_norms_.rows(); ++m) {
      squared_column_norms(factors[m], squared_norms_.row(m));
    }
    return squared_norms_;
  }

  // It acts rarely, and by powers of two.
  bool rescales(const Factors& factors, Factor& scales) override {
    const Factor& norms = squared_norms(factors);
    scales.reset(norms.rows(), norms.cols());
    for (Index m = 0; m < norms.rows(); ++m) std::fill_n(scales.row(m), norms.cols(), 1.0);
    bool changed = false;
    for (const int factor : movable_) {
      for (Index r = 0; r < norms.cols(); ++r) {
        const int bits = std::isnormal(norms(factor, r)) ? std::ilogb(norms(factor, r)) / 2 : 0;
        if (std::abs(bits) <= kToleratedBits) continue;
        scales(factor, r) = std::ldexp(1.0, -bits);
        for (const Summand& each : summands_) {
          scales(each.term.carrier, r) *= std::ldexp(1.0, bits * each.uses_of(factor));
        }
        changed = true;
      }
    }
    return changed;
  }

  double energy() const override {
    double sum = 0;
    for (const Summand& each : summands_) sum += each.term.weight * each.term.source->energy();
    return sum;
  }

 private:
  // One mode's equations, at the factor as that mode sees it. Its term uses the factor `ties`
  // times.
  struct Part {
    const Equations& own;
    const Factor& at;
    const Use& use;
    double weight;
    int ties;
  };

  bool any(bool (SweepSource::*property)() const) const {
    const auto holds = [=](const Summand& summand) { return (*summand.term.source.*property)(); };
    return std::any_of(summands_.begin(), summands_.end(), holds);
  }

  void make_room(const Factor& factor, bool needs_row_grams) {
    const Index rank = factor.cols();
    if (squares_.mttkrp.rows() == 0) {
      squares_.mttkrp.reset(factor.rows(), rank);
      squares_.gram.reset(rank, rank);
      squares_.row_grams.reset(0, 0);
    }
    if (!needs_row_grams || squares_.has_row_grams()) return;
    squares_.row_grams.reset(factor.rows(), rank * (rank + 1) / 2);
    for (Index i = 0; i < factor.rows(); ++i) {
      add_packed(1, squares_.gram, squares_.row_grams.row(i));
    }
  }

  void add_ridges(const Summand& summand, int mode, const Factors& factors) {
    const Use& use = summand.term.uses[mode];
    const Factor& factor = factors[use.factor];
    const Index own_rows = summand.factors[mode].rows();
    const bool lacks_rows = own_rows < factor.rows();
    const auto [absent, own] = summand.costs(squared_norms(factors), mode);
    make_room(factor, lacks_rows);
    Factor& row_grams = squares_.row_grams;
    std::vector<bool> is_own(factor.rows());
    for (Index i = 0; i < own_rows; ++i) is_own[row_of(use, i)] = true;
    for (Index r = 0; r < factor.cols(); ++r) {
      squares_.gram(r, r) += ridge_ * std::max(lacks_rows ? absent[r] : 0, own[r]);
      for (Index i = 0; i < row_grams.rows(); ++i) {
        row_grams(i, r * (r + 3) / 2) += ridge_ * (is_own[i] ? own[r] : absent[r]);
      }
    }
  }

  // When k tied modes move together, the model changes by the sum of k changes, whose square is at
  // most k times the sum of their squares. So each keeps its gradient, with k times its H.
  void add_squares(const Part& part, const Factor& factor) {
    const Equations& own = part.own;
    const Index rank = factor.cols();
    make_room(factor, own.has_row_grams() || part.at.rows() < factor.rows());
    const double slope = part.weight * part.use.unit;
    const double curvature = part.ties * slope * part.use.unit;
    add_scaled(curvature, own.gram.data(), own.gram.size(), squares_.gram.data());
    const View pushed = pushed_.scratch(part.ties > 1 ? part.at.rows() : 0, rank);
    team::run_on_rows(part.at, [&](Range rows) {
      if (part.ties > 1) own.multiply_rows(part.at, rows, pushed.row_range(rows.first, rows.count));
      for (Index i = rows.first; i < rows.end(); ++i) {
        const Index to = row_of(part.use, i);
        double* sum = squares_.mttkrp.row(to);
        add_scaled(slope, own.mttkrp.row(i), factor.stride(), sum);
        if (part.ties > 1) add_scaled(slope * (part.ties - 1), pushed.row(i), factor.stride(), sum);
        if (own.has_row_grams()) {
          add_scaled(curvature, own.row_grams.row(i), own.row_grams.stride(),
                     squares_.row_grams.row(to));
        } else if (squares_.has_row_grams()) {
          add_packed(curvature, own.gram, squares_.row_grams.row(to));
        }
      }
    });
  }

  // A factor that is used k times may grow only by the k-th root of the usual ratio. Exposure, with
  // counts that agree with the present entry, holds it to that and leaves its gradient as it is.
  void add_counts(const Part& part, const Factor& factor) {
    const Index rank = factor.cols();
    if (!counts_.has_counts()) {
      counts_.counts.reset(factor.rows(), rank);
      counts_.mttkrp.reset(factor.rows(), rank);
      counts_.gram.reset(rank, rank);
    }
    team::run_on_rows(part.at, [&](Range rows) {
      for (Index i = rows.first; i < rows.end(); ++i) {
        const Index to = row_of(part.use, i);
        for (Index r = 0; r < rank; ++r) {
          const double count = part.own.counts(i, r);
          const double exposure = -part.own.mttkrp(i, r);
          const double expected = exposure * part.at(i, r);
          double added = 0;
          if (part.ties > 1 && expected > kTiny * count) {
            const double root = std::pow(count / expected, 1.0 / part.ties);
            for (int k = 1; k < part.ties; ++k) added = (added + 1) * root;
          }
          counts_.counts(to, r) += part.weight * (count + added * expected);
          counts_.mttkrp(to, r) -= part.weight * part.use.unit * (1 + added) * exposure;
        }
      }
    });
  }

  // Beside counts, the squares take their form: the same gradient, and at least the curvature of
  // Lee and Seung's bound, (|H| a) / a. The factor is nonnegative.
  void count_the_squares(const Factor& factor) {
    const Index rank = factor.cols();
    const View gradient = pushed_.scratch(factor.rows(), rank);
    squares_.gradient(factor, {0, factor.rows()}, gradient);
    for (Factor* matrix : {&squares_.gram, &squares_.row_grams}) {
      for (Index at = 0; at < matrix->size(); ++at) {
        matrix->data()[at] = std::abs(matrix->data()[at]);
      }
    }
    Factor& bound = squares_.mttkrp;
    squares_.multiply_rows(factor, {0, factor.rows()}, bound);
    Vector lifts(factor.stride());
    for (Index i = 0; i < factor.rows(); ++i) {
      add_scaled(kLift / static_cast<double>(factor.rows()), factor.row(i), factor.stride(),
                 lifts.data());
    }
    for (Index i = 0; i < factor.rows(); ++i) {
      for (Index r = 0; r < rank; ++r) {
        const double entry = factor(i, r);
        double& count = counts_.counts(i, r);
        const double exposure = bound(i, r) + std::max(gradient(i, r), 0.0) - counts_.mttkrp(i, r);
        const double own = bound(i, r) + std::max(-gradient(i, r), 0.0);
        const double pull = own + (entry > kTiny * count ? count / entry : 0);
        const double steepness = pull > exposure ? 1 - exposure / pull : 0;
        count = std::max(count + own * entry, lifts[r] * steepness * exposure);
        counts_.mttkrp(i, r) = -exposure;
      }
    }
  }

  static constexpr double kTiny = 1e-100;  // no smaller share of a count is divided by

  std::vector<Summand> summands_;
  std::vector<int> movable_;
  Equations squares_, counts_;  // the sums, which have no rows if no term has that form
  double ridge_ = 0;            // for each unit of cost, as of the last misfit
  Factor pushed_;
  Factor squared_norms_;
};

}  // namespace

std::unique_ptr<SweepSource> make_summed_source(std::vector<Term> terms, std::vector<int> movable) {
  return std::make_unique<SummedSource>(std::move(terms), std::move(movable));
}

}  // namespace ascpd
