// The fibers of a step, and their rows of the Khatri-Rao product.
#pragma once

#include <optional>

#include "sources/fiber_sampler.hpp"
#include "sources/leverage_sampler.hpp"

namespace ascpd {

class FiberBatch {
 public:
  FiberBatch(const Shape& shape, Shape sizes, Index rank)
      : shape_(shape),
        sizes_(std::move(sizes)),
        rank_(rank),
        uniform_(shape, largest()),
        fibers_(largest() * shape.size()) {}

  void draw_by_leverage() {
    leverage_.emplace(shape_, rank_);
    weights_.resize(largest());
  }

  void forget_factors() {
    if (leverage_) leverage_->forget_factors();
  }

  void draw(int mode, Random& random) {
    begin(mode);
    // A batch of all the fibers is exact as it is.
    weighted_ = leverage_ && fraction() < 1;
    if (weighted_) {
      random_ = Random(random.below(Index{1ULL << 53U}));
    } else {
      uniform_.draw(mode, count_, random, fibers_.data());
    }
  }

  void take(int mode, const Index* fibers) {
    begin(mode);
    std::copy_n(fibers, count_ * modes(), fibers_.begin());
  }

  // Call before the fibers are read: a draw by leverage has had to wait for the factors.
  void settle(const Factors& factors) {
    if (leverage_ && weighted_) {
      leverage_->draw(mode_, count_, factors, random_, fibers_.data(), weights_.data());
    } else {
      forget_factors();
    }
  }

  // Drops the fibers for which wanted(fiber) is false.
  template <class Wanted>
  void keep(const Wanted& wanted) {
    Index kept = 0;
    for (Index f = 0; f < count_; ++f) {
      if (!wanted(fiber(f))) continue;
      if (kept != f) std::copy_n(fiber(f), modes(), &fibers_[kept * modes()]);
      if (weighted_) weights_[kept] = weights_[f];
      ++kept;
    }
    count_ = kept;
  }

  // Writes the rows of K for `fibers`, times `scales`, and the lower triangle of their weighted
  // Gram matrix. It leaves the rows times their weights, as the MTTKRP needs them.
  template <class T>
  void multiply_out(const Factors& factors, const double* scales, Range fibers, MatrixView<T> rows,
                    MatrixView<T> gram) const {
    const double* others[kMaxModes];
    int other_modes[kMaxModes];
    int count = 0;
    for (int m = 0; m < modes(); ++m) {
      if (m == mode_) continue;
      others[count] = factors[m].data();
      other_modes[count++] = m;
    }
    kernels<T>().khatri_rao_rows(others, other_modes, count, fiber(fibers.first), modes(), scales,
                                 rows.data, rows.stride, rows.rows, padded<double>(rank_));
    scale_by_roots(fibers, rows);
    lower_gram<T>(rows, gram);
    scale_by_roots(fibers, rows);
  }

  int mode() const { return mode_; }
  Index count() const { return count_; }
  Index size(int mode) const { return sizes_[mode]; }
  Index largest() const { return *std::max_element(sizes_.begin(), sizes_.end()); }
  // One index a mode.
  const Index* fiber(Index f) const { return fibers_.data() + f * modes(); }
  bool is_weighted() const { return weighted_; }
  double weight(Index f) const { return weighted_ ? weights_[f] : 1; }
  // Of the mode's fibers.
  double fraction() const { return static_cast<double>(size(mode_)) / uniform_.population(mode_); }

 private:
  int modes() const { return static_cast<int>(shape_.size()); }

  void begin(int mode) {
    mode_ = mode;
    count_ = sizes_[mode];
    weighted_ = false;
  }

  template <class T>
  void scale_by_roots(Range fibers, MatrixView<T> rows) const {
    for (Index f = 0; weighted_ && f < fibers.count; ++f) {
      const auto root = static_cast<T>(std::sqrt(weights_[fibers.first + f]));
      for (Index r = 0; r < rank_; ++r) rows(f, r) *= root;
    }
  }

  Shape shape_, sizes_;
  Index rank_;
  FiberSampler uniform_;
  std::optional<LeverageSampler> leverage_;
  Random random_;

  int mode_ = 0;
  Index count_ = 0;
  bool weighted_ = false;
  std::vector<Index> fibers_;
  std::vector<double> weights_;
};

}  // namespace ascpd
