// Linear systems with a Gram matrix.
#pragma once

#include <cmath>
#include <vector>

#include "linalg/dense.hpp"
#include "linalg/lapack.hpp"

namespace ascpd {

// Factors the matrix scaled to a unit diagonal. A singular one gets the least shift that works,
// and an unknown whose diagonal entry is zero is solved as zero.
class Cholesky {
 public:
  explicit Cholesky(Index order) : triangle_(order, order), upper_(order, order), scales_(order) {}

  // Returns that shift, as a share of the diagonal.
  double factor(ConstView symmetric) {
    const Index n = triangle_.rows();
    for (Index i = 0; i < n; ++i) {
      scales_[i] = std::isnormal(symmetric(i, i)) ? 1 / std::sqrt(std::abs(symmetric(i, i))) : 0;
    }
    for (int attempt = 0;; ++attempt) {
      const double shift = attempt == 0 ? 0 : std::pow(100.0, attempt - 7);
      for (Index i = 0; i < n; ++i) {
        for (Index j = 0; j < i; ++j) triangle_(i, j) = symmetric(i, j) * scales_[i] * scales_[j];
        triangle_(i, i) = 1 + shift;
      }
      Arguments a(triangle_);
      lapack().dpotrf(&a.triangle, &a.order, triangle_.data(), &a.stride, &a.info);
      if (a.info == 0 || attempt == 8) return shift;
    }
  }

  // Over the unknowns whose diagonal entries are not zero.
  double log_determinant() const {
    double sum = 0;
    for (Index i = 0; i < triangle_.rows(); ++i) {
      if (scales_[i] > 0) sum += 2 * std::log(triangle_(i, i) / scales_[i]);
    }
    return sum;
  }

  // x <- matrix⁻¹ x
  void solve(double* x) const {
    const Index n = triangle_.rows();
    for (Index i = 0; i < n; ++i) {
      double sum = x[i] * scales_[i];
      for (Index j = 0; j < i; ++j) sum -= triangle_(i, j) * x[j];
      x[i] = sum / triangle_(i, i);
    }
    for (Index i = n - 1; i >= 0; --i) {
      x[i] /= triangle_(i, i);
      for (Index j = 0; j < i; ++j) x[j] -= triangle_(i, j) * x[i];
      x[i] *= scales_[i];
    }
  }

  // Turns the factor into its inverse, for solve_rows; solve needs a new factor() afterwards.
  void invert() {
    Arguments a(triangle_);
    char general_diagonal = 'N';
    lapack().dtrtri(&a.triangle, &general_diagonal, &a.order, triangle_.data(), &a.stride, &a.info);
    scale_columns(triangle_, scales_.data());
    transpose(triangle_.view(), upper_.view());
  }

  // The whole of matrix⁻¹, which calls invert().
  void inverse(Factor& out) {
    invert();
    multiply<double>(plain(upper_.view()), triangle_, out.scratch(upper_.rows(), upper_.rows()));
  }

  // rows <- rows matrix⁻¹. Two triangular products are stable where one full inverse is not.
  void solve_rows(View rows, View scratch) const {
    constexpr Index kPanel = 32;  // columns, whose product skips the triangle's zeros
    const auto product = [&](View from, const Factor& triangle, Range depth, Range panel, View to) {
      multiply<double>(
          {from.data + depth.first, from.rows, depth.count, from.stride, 1},
          {triangle.row(depth.first) + panel.first, depth.count, panel.count, triangle.stride()},
          {to.data + panel.first, to.rows, panel.count, to.stride});
    };
    const Range all{0, upper_.rows()};
    for (Index first = 0; first < all.count; first += kPanel) {
      const Range panel = all.piece(first, kPanel);
      product(rows, upper_, {0, panel.end()}, panel, scratch);
    }
    for (Index first = 0; first < all.count; first += kPanel)
      product(scratch, triangle_, all.piece(first, all.count), all.piece(first, kPanel), rows);
  }

  void solve_rows_in_parts(View rows, View scratch) const {
    const int parts = team::parts_for(4.0 * rows.rows * rows.cols * rows.cols);
    team::run(parts, [&](int part) {
      const Range mine = share(rows.rows, part, parts, 6);
      solve_rows(rows.row_range(mine.first, mine.count), scratch.row_range(mine.first, mine.count));
    });
  }

 private:
  struct Arguments {
    explicit Arguments(const Factor& matrix)
        : order(static_cast<int>(matrix.rows())), stride(static_cast<int>(matrix.stride())) {}
    char triangle = 'U';  // Fortran's upper triangle is our lower one
    int order;
    int stride;
    int info = 0;
  };

  Factor triangle_;
  Factor upper_;
  std::vector<double> scales_;
};

}  // namespace ascpd
