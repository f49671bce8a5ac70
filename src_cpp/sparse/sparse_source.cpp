#include "sparse/sparse_source.hpp"

#include "sources/cp_source.hpp"
#include "sources/pairs.hpp"
#include "sources/scaled_factors.hpp"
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
        pairs_(entries->modes()) {}

  Misfit misfit(const Factors& factors) override {
    // With missing entries, a pass for the error is cheap beside that for the rows' Gram matrices.
    if (!entries_->unlisted_missing) {
      const Misfit quick = CpSource::misfit(factors);
      if (!(quick.squared_error < kLeastResolved * quick.noise)) return quick;
    }
    const double value = squared_error(*entries_, factors);
    const double rounding = kRounding * std::sqrt(entries_->energy);
    return Misfit::of_squares(value, rounding * (rounding + std::sqrt(value)));
  }

 private:
  static constexpr double kLeastResolved = 300;  // times the noise
  static constexpr double kRounding = 1e-15;     // of the model's entries

  void contract(int mode, const Factors& factors, Phase /*phase*/, Equations& equations) override {
    const Index rank = factors[mode].cols();
    typename FiberTree<T>::Matrices plain(factors.size());
    typename FiberTree<T>::Matrices paired(factors.size());
    for (int m = 0; m < entries_->modes(); ++m) {
      if (m != mode && std::exchange(revisions_[m], revision(m)) != revision(m))
        refresh(m, factors[m]);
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
    if (!entries_->unlisted_missing) return;
    tree_.forget(mode, pair_partials_);
    multiply_pairs(scaled_[mode], pairs_[mode]);
  }

  std::shared_ptr<const EntryList> entries_;
  double unit_;  // of the tree's values, which keeps them within the range of T
  FiberTree<T> tree_;
  std::array<Index, kMaxModes> revisions_{};  // of the factors that `scaled_` holds
  ScaledFactors<T> scaled_;
  std::vector<Matrix<T>> pairs_;
  typename FiberTree<T>::Partials partials_, pair_partials_;
  Matrix<T> sums_;
};

}  // namespace

std::unique_ptr<SweepSource> make_sparse_source(const std::shared_ptr<const EntryList>& entries,
                                                const ModeGroups& groups, bool single,
                                                bool copies) {
  if (single) return std::make_unique<SparseSource<float>>(entries, groups, copies);
  return std::make_unique<SparseSource<double>>(entries, groups, copies);
}

}  // namespace ascpd
