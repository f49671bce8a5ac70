// A'A = I, or with `any_length`, A'A diagonal.
#pragma once

#include <algorithm>
#include <limits>
#include <stdexcept>
#include <vector>

#include "prox/no_penalty.hpp"
#include "prox/polar.hpp"
#include "prox/vector_ops.hpp"

namespace ascpd::prox {

template <class T>
class Orthogonal : public NoPenalty<T> {
 public:
  Orthogonal(Index rows, Index rank, bool any_length)
      : any_length_(any_length),
        polar_(rows, rank),
        target_(rank, rows),
        basis_(rank, rows),
        lengths_(rank) {
    if (rank > rows) throw std::invalid_argument("orthogonal columns need rank <= rows");
  }

  void apply(MatrixView<T> factor, T /*step*/) {
    const Index n = factor.rows;
    for (Index j = 0; j < factor.cols; ++j) read_column<T>(factor, j, target_.row(j));
    if (target_.size() == 0 || !all_finite(target_.data(), target_.size())) return;
    const T unit =
        std::max(largest_magnitude(target_.data(), target_.size()), std::numeric_limits<T>::min());
    scale(target_.data(), target_.size(), 1 / unit);

    if (any_length_) {
      fit_basis_and_lengths();
      for (Index j = 0; j < factor.cols; ++j) scale(basis_.row(j), n, lengths_[j] * unit);
    } else {
      std::copy_n(target_.data(), target_.size(), basis_.data());
      polar_.orthonormalize(basis_);
    }
    for (Index j = 0; j < factor.cols; ++j) write_column<T>(basis_.row(j), factor, j);
  }

 private:
  static constexpr int kAlternations = 4;

  // min |A - Q diag(d)| has no closed form, but Q for a given d and d for a given Q have.
  void fit_basis_and_lengths() {
    const Index n = target_.cols();
    const Index rank = target_.rows();
    for (Index j = 0; j < rank; ++j) lengths_[j] = norm(target_.row(j), n);
    for (int round = 0; round < kAlternations; ++round) {
      std::copy_n(target_.data(), target_.size(), basis_.data());
      for (Index j = 0; j < rank; ++j) {
        scale(basis_.row(j), n, std::max(lengths_[j], std::numeric_limits<T>::epsilon()));
      }
      polar_.orthonormalize(basis_);
      for (Index j = 0; j < rank; ++j) lengths_[j] = dot(basis_.row(j), target_.row(j), n);
    }
  }

  bool any_length_;
  Polar polar_;
  Matrix<T> target_;  // transposed, as is basis_
  Matrix<T> basis_;
  std::vector<T> lengths_;
};

}  // namespace ascpd::prox
