// Products of padded matrices.
#pragma once

#include <cmath>
#include <cstring>

#include "kernels/dispatch.hpp"
#include "linalg/matrix.hpp"
#include "runtime/team.hpp"

namespace ascpd {

// The left side of a product: a matrix or its transpose, with no need for padding.
template <class T>
struct Operand {
  const T* data;
  Index rows;
  Index depth;
  Index row_stride;
  Index depth_stride;

  Operand row_range(Range range) const {
    return {data + range.first * row_stride, range.count, depth, row_stride, depth_stride};
  }
};

template <class T>
Operand<std::remove_const_t<T>> plain(MatrixView<T> a) {
  return {a.data, a.rows, a.cols, a.stride, 1};
}

template <class T>
Operand<std::remove_const_t<T>> transposed(MatrixView<T> a) {
  return {a.data, a.cols, a.rows, 1, a.stride};
}

// Keeps an argument out of template deduction, so that it converts.
template <class T>
using Given = typename std::enable_if<true, T>::type;

template <class T>
Extent extent_of(MatrixView<const T> data, MatrixView<const T> out,
                 MatrixView<const T> weights = {}, Lookahead lookahead = {}) {
  return {data.cols, data.rows, data.stride, out.stride, weights.stride, lookahead};
}

// Takes the first of `parts` shares of the lines, so that memory is kept busy by each step in turn.
inline Lookahead take_share(Lookahead& lookahead, Index parts) {
  const Lookahead taken{lookahead.lines, lookahead.count / parts};
  lookahead = {taken.lines + taken.count, lookahead.count - taken.count};
  return taken;
}

enum class Write : bool { kOverwrite, kAdd };

// c = or += a b. The rows of b and c are padded.
template <class T>
void multiply(Operand<T> a, Given<MatrixView<const T>> b, Given<MatrixView<T>> c,
              Write write = Write::kOverwrite, Lookahead lookahead = {}) {
  constexpr Index kMaxDepth = 384;
  constexpr Index kCachedEntries = Index{160} * 1024 / sizeof(T);  // of b, well inside L2
  const Index depth = ceil_div(a.depth, std::max<Index>(1, ceil_div(a.depth, kMaxDepth)));
  const Index width = padded<T>(b.cols);
  const Index panel = round_up(kCachedEntries / std::max<Index>(depth, 1), 16);
  for (Index column = 0; column < width; column += panel) {
    Index done = 0;
    do {
      kernels<T>().multiply({a.data + done * a.depth_stride, a.row_stride, a.depth_stride,
                             b.row(done) + column, b.stride, c.data + column, c.stride, a.rows,
                             std::min(panel, width - column), std::min(depth, a.depth - done),
                             write == Write::kAdd || done > 0, std::exchange(lookahead, {})});
      done += depth;
    } while (done < a.depth);
  }
}

template <class T>
void multiply_in_parts(Operand<T> a, Given<MatrixView<const T>> b, Given<MatrixView<T>> c) {
  const int parts = team::parts_for(2.0 * a.rows * a.depth * b.cols);
  team::run(parts, [&](int part) {
    const Range rows = share(a.rows, part, parts, 6);
    multiply(a.row_range(rows), b, c.row_range(rows.first, rows.count));
  });
}

// The lower triangle of aᵀa, and some entries above it, for part `part` of its bands of rows.
template <class T>
void lower_gram(Given<MatrixView<const T>> a, MatrixView<T> gram, Write write = Write::kOverwrite,
                int part = 0, int parts = 1) {
  constexpr Index kBand = 12;
  constexpr Index kDepth = 128;
  const Index bands = ceil_div(a.cols, kBand);
  Index done = 0;
  do {
    const auto slab = a.row_range(done, std::min(kDepth, a.rows - done));
    for (Index band = bands - 1 - part; band >= 0; band -= parts) {
      const Range rows = Range{0, a.cols}.piece(band * kBand, kBand);
      multiply(transposed(slab).row_range(rows), {slab.data, slab.rows, rows.end(), slab.stride},
               gram.row_range(rows.first, rows.count), done > 0 ? Write::kAdd : write);
    }
    done += kDepth;
  } while (done < a.rows);
}

template <class T>
void mirror_lower(MatrixView<T> square) {
  for (Index i = 0; i < square.rows; ++i) {
    for (Index j = 0; j < i; ++j) square(j, i) = square(i, j);
  }
}

template <class T>
void gram(Given<MatrixView<const T>> a, MatrixView<T> result) {
  const int parts = team::parts_for(1.0 * a.rows * a.cols * (a.cols + 16));
  if (parts > 1 && a.rows > 16 * a.cols * parts) {  // tall, so that each part reads its own rows
    std::vector<Matrix<T>> sums(parts, Matrix<T>(a.cols, a.cols));
    team::run(parts, [&](int part) {
      const Range rows = share(a.rows, part, parts);
      lower_gram(a.row_range(rows.first, rows.count), sums[part].view());
    });
    for (Index r = 0; r < a.cols; ++r) {
      for (Index s = 0; s <= r; ++s) {
        result(r, s) = 0;
        for (const Matrix<T>& sum : sums) result(r, s) += sum(r, s);
      }
    }
  } else {
    team::run(parts, [&](int part) { lower_gram(a, result, Write::kOverwrite, part, parts); });
  }
  mirror_lower(result);
}

template <class From, class To>
void transpose(MatrixView<From> from, MatrixView<To> to) {
  for (Index i = 0; i < from.rows; ++i) {
    for (Index j = 0; j < from.cols; ++j) to(j, i) = static_cast<To>(from(i, j));
  }
}

inline void copy(const Factor& from, Factor& to) {
  to.scratch(from.rows(), from.cols());
  team::run_on_rows(from, [&](Range rows) {
    std::copy_n(from.row(rows.first), rows.count * from.stride(), to.row(rows.first));
  });
}

inline void copy(const Factors& from, Factors& to) {
  for (std::size_t mode = 0; mode < from.size(); ++mode) copy(from[mode], to[mode]);
}

// to += scale * from, for a padded row.
inline void add_scaled(double scale, const double* __restrict from, Index width,
                       double* __restrict to) {
  for (Index at = 0; at < width; at += 4) {
    for (int lane = 0; lane < 4; ++lane) to[at + lane] += scale * from[at + lane];
  }
}

inline double dot(const Factor& a, const Factor& b) {
  double sums[4] = {};
  for (Index i = 0; i < a.size(); i += 4) {
    for (int lane = 0; lane < 4; ++lane) sums[lane] += a.data()[i + lane] * b.data()[i + lane];
  }
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

// Each column's sum and sum of squares, as two rows.
inline void column_moments(ConstView a, Factor& moments, const double* weights = nullptr) {
  moments.reset(2, a.cols);
  instruction_set().factors.add_moments(a.data, weights, moments.row(0), moments.row(1), a.rows,
                                        a.stride);
}

// It allocates nothing, as the sampled methods' steps require.
inline void squared_column_norms(ConstView a, double* norms) {
  std::fill_n(norms, a.cols, 0.0);
  for (Index i = 0; i < a.rows; ++i) {
    const double* row = a.row(i);
    for (Index r = 0; r < a.cols; ++r) norms[r] += row[r] * row[r];
  }
}

inline void scale_columns(Factor& a, const double* scales) {
  for (Index i = 0; i < a.rows(); ++i) {
    double* row = a.row(i);
    for (Index r = 0; r < a.cols(); ++r) row[r] *= scales[r];
  }
}

// A power of two near `size`, by which one can scale without rounding; 1 for zero or infinity.
inline double power_of_two_near(double size) {
  if (!std::isnormal(size)) return 1;
  std::uint64_t bits = 0;
  std::memcpy(&bits, &size, sizeof(size));
  bits &= std::uint64_t{0x7FF} << 52U;  // the exponent alone
  std::memcpy(&size, &bits, sizeof(size));
  return size;
}

}  // namespace ascpd
