#include "sparse/sparse_source.hpp"

#include "sources/cp_source.hpp"
#include "sources/pairs.hpp"
#include "sources/scaled_factors.hpp"
#include "sparse/pattern.hpp"
#include "sparse/sparse_error.hpp"

namespace ascpd {
namespace {

template <class T>
class SparseSource final : public CpSource {
 public:
  SparseSource(const std::shared_ptr<const EntryList>& entries, const ModeGroups& groups,
               bool copies)
      : CpSource(entries->modes(), std::is_same_v<T, float>),
        entries_(entries),
        unit_(power_of_two_near(std::sqrt(entries->energy))),
        tree_(entries, groups, 1 / unit_, copies),
        pairs_(entries->modes()),
        full_pairs_(entries->modes()) {}

  Misfit misfit(const Factors& factors) override {
    if (entries_->observed) return CpSource::misfit(factors);
    // With missing entries, a pass for the error is cheap beside that for the rows' Gram matrices.
    if (!entries_->unlisted_missing) {
      const Misfit quick = CpSource::misfit(factors);
      if (!(quick.squared_error < kLeastResolved * quick.noise)) return quick;
    }
    const double value = squared_error(*entries_, factors);
    const double rounding = kRounding * std::sqrt(entries_->energy);
    Misfit exact = Misfit::of_squares(value, rounding * (rounding + std::sqrt(value)));
    if (covariances_ == nullptr) return exact;
    // The equations hold the other modes' covariances already.
    const Misfit expected = CpSource::misfit(factors);
    const double own = dot_of_packed(last_equations().row_grams, (*covariances_)[last_mode()]);
    exact.variance = std::max(expected.squared_error - value + own, 0.0);
    exact.noise = expected.noise;
    return exact;
  }

  bool expect(const Factors* covariances) override {
    covariances_ = entries_->unlisted_missing ? covariances : nullptr;
    return covariances_ != nullptr;
  }

 private:
  static constexpr double kLeastResolved = 300;  // times the noise
  static constexpr double kRounding = 1e-15;     // of the model's entries

  void contract(int mode, const Factors& factors, Phase /*phase*/, Equations& equations) override {
    const Index rank = factors[mode].cols();
    typename FiberTree<T>::Matrices plain(factors.size());
    typename FiberTree<T>::Matrices paired(factors.size());
    if (std::exchange(paired_with_, covariances_) != covariances_) tracker_ = {};
    for (int m = 0; m < entries_->modes(); ++m) {
      if (m != mode && tracker_.changed(factors, m)) refresh(m, factors[m]);
    }
    for (int m = 0; m < entries_->modes(); ++m) {
      plain[m] = m == mode ? nullptr : &scaled_[m];
      paired[m] = &pairs_[m];
    }
    std::vector<double> scales(padded<double>(rank));
    for (Index r = 0; r < rank; ++r) scales[r] = scaled_.scale(r, mode) * unit_;
    equations.energy = entries_->energy;
    tree_.contract(mode, plain, true, partials_, sums_);
    deliver(*entries_, sums_, scales, equations.mttkrp);
    if (entries_->observed) entries_->observed->contract(mode, full_pairs_, equations.row_grams);
    if (!entries_->unlisted_missing) return;

    // H_i is row i of the MTTKRP of the listed pattern with the products of column pairs.
    tree_.contract(mode, paired, false, pair_partials_, sums_);
    std::vector<double> pair_scales(padded<double>(sums_.cols()));
    for (double& scale : scales) scale /= unit_;
    multiply_pairs(scales.data(), rank, pair_scales.data());
    deliver(*entries_, sums_, pair_scales, equations.row_grams);
  }

  void refresh(int mode, const Factor& factor) {
    scaled_.set(mode, factor);
    tree_.forget(mode, partials_);
    if (entries_->observed) multiply_pairs(factor, full_pairs_[mode]);
    if (!entries_->unlisted_missing) return;
    tree_.forget(mode, pair_partials_);
    multiply_pairs(scaled_[mode], pairs_[mode]);
    if (covariances_ == nullptr) return;
    const Factor& covariances = (*covariances_)[mode];
    std::vector<double> inverses(factor.cols());
    std::vector<double> scales(pairs_[mode].cols());
    for (Index r = 0; r < factor.cols(); ++r) inverses[r] = 1 / scaled_.scale_in(mode, r);
    multiply_pairs(inverses.data(), factor.cols(), scales.data());
    team::run_on_rows(covariances, [&](Range rows) {
      for (Index i = rows.first; i < rows.end(); ++i) {
        T* pairs = pairs_[mode].row(i);
        const double* added = covariances.row(i);
        for (std::size_t at = 0; at < scales.size(); ++at)
          pairs[at] += static_cast<T>(added[at] * scales[at]);
      }
    });
  }

  std::shared_ptr<const EntryList> entries_;
  double unit_;  // of the tree's values, which keeps them within the range of T
  FiberTree<T> tree_;
  ChangeTracker tracker_;  // of the factors that `scaled_` holds
  ScaledFactors<T> scaled_;
  std::vector<Matrix<T>> pairs_;
  Factors full_pairs_;  // unscaled and in float64, for a pattern
  typename FiberTree<T>::Partials partials_, pair_partials_;
  Matrix<T> sums_;
  const Factors* covariances_ = nullptr;
  const Factors* paired_with_ = nullptr;  // those that `pairs_` hold
};

}  // namespace

std::unique_ptr<SweepSource> make_sparse_source(const std::shared_ptr<const EntryList>& entries,
                                                const ModeGroups& groups, bool single,
                                                bool copies) {
  if (single) return std::make_unique<SparseSource<float>>(entries, groups, copies);
  return std::make_unique<SparseSource<double>>(entries, groups, copies);
}

}  // namespace ascpd
