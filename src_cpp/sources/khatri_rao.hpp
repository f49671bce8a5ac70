// Tiles of Khatri-Rao products, which are never formed whole.
#pragma once

#include <vector>

#include "sources/scaled_factors.hpp"
#include "tensor/unfolding.hpp"

namespace ascpd {

// Some modes of a block, run together into one index with the last of them fastest.
class ModeGroup {
 public:
  ModeGroup(const Block& block, const std::vector<int>& modes)
      : block_(block), modes_(modes.data()), count_(static_cast<int>(modes.size())) {}
  // The modes on one side of an unfolding.
  ModeGroup(const Tensor& tensor, const Block& block, int split, bool rows)
      : block_(block),
        modes_(tensor.order.data() + (rows ? 0 : split)),
        count_(rows ? split : tensor.modes() - split) {}

  // Rows `range` of the group's Khatri-Rao product.
  template <class T>
  MatrixView<const T> khatri_rao(const ScaledFactors<T>& factors, Range range,
                                 Matrix<T>& buffer) const {
    const Matrix<T>& inner = factors[inner_mode()];
    if (count_ == 1)
      return inner.view().row_range(block_.origin[*modes_] + range.first, range.count);
    const MatrixView<T> out = buffer.scratch(range.count + 1, inner.cols());
    T* weights = out.row(range.count);
    for_each_run(range, [&](Index at, const Index* index, Index length) {
      outer_product(factors, index, -1, weights, out.stride);
      kernels<T>().scale_rows(inner.row(index[count_ - 1]), weights, out.row(at), length,
                              out.stride);
    });
    return out.row_range(0, range.count);
  }

  // Contracts `partial`, which has the rows `range`, with every factor of the group but `mode`,
  // and adds the result to `sums`, whose rows are as wide as those of `partial`.
  template <class T>
  void reduce(const ScaledFactors<T>& factors, int mode, Range range, MatrixView<const T> partial,
              Matrix<T>& buffer, Factor& sums) const {
    const auto level = std::find(modes_, modes_ + count_, mode) - modes_;
    T* weights = buffer.scratch(1, partial.cols).data;
    for_each_run(range, [&](Index at, const Index* index, Index length) {
      outer_product(factors, index, mode, weights, partial.stride);
      if (mode == inner_mode()) {
        kernels<T>().add_scaled_rows(partial.row(at), partial.stride, weights,
                                     sums.row(index[level]), length, partial.stride);
      } else {
        kernels<T>().add_column_dots(partial.row(at), factors[inner_mode()].row(index[count_ - 1]),
                                     weights, sums.row(index[level]), length, partial.stride);
      }
    });
  }

  // The indices of `mode` that the rows `range` may have.
  Range span_of(int mode, Range range) const {
    if (mode != *modes_) return {block_.origin[mode], block_.shape[mode]};
    Index inner = 1;
    for (int level = 1; level < count_; ++level) inner *= block_.shape[modes_[level]];
    return {block_.origin[mode] + range.first / inner,
            ceil_div(range.end(), inner) - range.first / inner};
  }

 private:
  int inner_mode() const { return modes_[count_ - 1]; }

  // Calls visit(position in the range, indices in the tensor, length) for each run along the
  // group's fastest mode.
  template <class Visit>
  void for_each_run(Range range, const Visit& visit) const {
    Index index[kMaxModes];
    for (Index at = range.first; at < range.end();) {
      Index rest = at;
      for (int level = count_ - 1; level >= 0; --level) {
        index[level] = block_.origin[modes_[level]] + rest % block_.shape[modes_[level]];
        rest /= block_.shape[modes_[level]];
      }
      const Index inner = block_.shape[inner_mode()];
      const Index length = std::min(range.end() - at, inner - at % inner);
      visit(at - range.first, index, length);
      at += length;
    }
  }

  template <class T>
  void outer_product(const ScaledFactors<T>& factors, const Index* index, int skipped, T* out,
                     Index width) const {
    std::fill_n(out, width, T{1});
    for (int level = 0; level < count_ - 1; ++level) {
      if (modes_[level] == skipped) continue;
      kernels<T>().scale_rows(factors[modes_[level]].row(index[level]), out, out, 1, width);
    }
  }

  const Block& block_;
  const int* modes_;
  int count_;
};

}  // namespace ascpd
