// The products of pairs of columns, whose MTTKRP gives each row a Gram matrix.
#pragma once

#include "runtime/team.hpp"

namespace ascpd {

// Those of a row's entries r and s ≤ r, in the order of Equations::row_grams.
template <class T>
void multiply_pairs(const T* row, Index rank, T* out) {
  for (Index r = 0; r < rank; out += ++r) {
    for (Index s = 0; s <= r; ++s) out[s] = row[r] * row[s];
  }
}

// The lower triangle of a symmetric matrix, in that order.
inline void pack(const Factor& square, double* packed) {
  for (Index r = 0; r < square.rows(); packed += ++r) std::copy_n(square.row(r), r + 1, packed);
}

// `pairs` is empty, or was made by an earlier call.
template <class T>
void multiply_pairs(const Matrix<T>& factor, Matrix<T>& pairs) {
  const Index rank = factor.cols();
  if (pairs.rows() != factor.rows()) pairs.reset(factor.rows(), rank * (rank + 1) / 2);
  const int parts = team::parts_for(16.0 * pairs.size());
  team::run(parts, [&](int part) {
    const Range rows = share(factor.rows(), part, parts);
    for (Index i = rows.first; i < rows.end(); ++i)
      multiply_pairs(factor.row(i), rank, pairs.row(i));
  });
  pairs.revision.renew();
}

// The sum over the rows of the inner products of the symmetric matrices that they pack.
inline double dot_of_packed(const Factor& a, const Factor& b) {
  double sum = 0;
  for (Index i = 0; i < b.rows(); ++i) {
    for (Index at = 0; at < b.cols(); ++at) sum += 2 * a(i, at) * b(i, at);
    for (Index at = 0, step = 2; at < b.cols(); at += step++) sum -= a(i, at) * b(i, at);
  }
  return sum;
}

}  // namespace ascpd
