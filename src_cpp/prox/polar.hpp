// The nearest matrix with orthonormal columns: U V' from the SVD U S V', at any rank.
#pragma once

#include <limits>
#include <stdexcept>
#include <vector>

#include "linalg/lapack.hpp"
#include "linalg/matrix.hpp"
#include "prox/vector_ops.hpp"

namespace ascpd::prox {

// Works on transposes: each column of the factor is a contiguous row here, as LAPACK wants it.
class Polar {
 public:
  Polar(Index length, Index rank)
      : left_(rank, length),
        right_(rank, rank),
        singular_values_(rank),
        work_(work_size(length, rank)),
        integer_work_(length + 3 * rank + 3) {}

  // Replaces the rows of `vectors`, which must be finite.
  void orthonormalize(Matrix<double>& vectors) {
    decompose(vectors);
    const Index rank = left_.rows();
    const Index length = left_.cols();
    vectors.reset(rank, length);
    for (Index j = 0; j < rank; ++j) {
      for (Index k = 0; k < rank; ++k) {
        add_scaled(vectors.row(j), left_.row(k), length, right_(k, j));
      }
    }
  }

 private:
  // dgejsv's minimum, and room for its blocked QR.
  static Index work_size(Index length, Index rank) {
    const Index size = 2 * length + 2 * rank * rank + 70 * (rank + 1);
    if (size > std::numeric_limits<int>::max()) {
      throw std::length_error("the factor is too large for orthogonal columns");
    }
    return size;
  }

  // The Jacobi SVD finds a short vector's direction as well as a long one's; dgesvd and dgesdd
  // lose it in the rounding of the longest. It overwrites `vectors`.
  void decompose(Matrix<double>& vectors) {
    char accurate_by_column = 'C';
    char with_left = 'U';
    char with_right = 'V';
    char without_underflow = 'R';
    char no = 'N';  // neither transpose nor perturb
    int length = static_cast<int>(left_.cols());
    int rank = static_cast<int>(left_.rows());
    int stride = static_cast<int>(left_.stride());
    int right_stride = static_cast<int>(right_.stride());
    int room = static_cast<int>(work_.size());
    int info = 0;
    lapack().dgejsv(&accurate_by_column, &with_left, &with_right, &without_underflow, &no, &no,
                    &length, &rank, vectors.data(), &stride, singular_values_.data(), left_.data(),
                    &stride, right_.data(), &right_stride, work_.data(), &room,
                    integer_work_.data(), &info);
    if (info != 0) throw std::runtime_error("the SVD for orthogonal columns did not converge");
  }

  Matrix<double> left_;   // rows: U's columns
  Matrix<double> right_;  // rows: V's columns
  std::vector<double> singular_values_;
  std::vector<double, AlignedAllocator<double>> work_;  // BLAS may round by alignment
  std::vector<int> integer_work_;
};

}  // namespace ascpd::prox
