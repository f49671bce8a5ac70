// Many small positive definite matrices at once, one in each lane of a vector. For matrices this
// small, LAPACK's calls would cost more than the arithmetic.
#pragma once

#include <cmath>
#include <limits>

#include "runtime/team.hpp"

namespace ascpd {

// Each is a lower triangle, packed row by row.
class PackedLanes {
 public:
  static constexpr Index kLanes = 16;

  explicit PackedLanes(Index order)
      : order_(order),
        values_(order * (order + 1) / 2, kLanes),
        column_(order, kLanes),
        pivots_(order, kLanes) {}

  // Those rows of `packed`, times `gain`, plus `shift`. Spare lanes repeat the last.
  void load(const Factor& packed, Range rows, double gain, const double* shift) {
    for (Index lane = 0; lane < kLanes; ++lane) {
      const double* from = packed.row(std::min(rows.first + lane, rows.end() - 1));
      for (Index at = 0; at < values_.rows(); ++at)
        values_.data()[at * kLanes + lane] = gain * from[at] + shift[at];
    }
  }

  void store(Range rows, Factor& packed) const {
    for (Index lane = 0; lane < rows.count; ++lane) {
      double* to = packed.row(rows.first + lane);
      for (Index at = 0; at < values_.rows(); ++at) to[at] = values_.data()[at * kLanes + lane];
    }
  }

  // By sweeping each unknown in turn. One whose pivot is lost to rounding gets a zero row.
  void invert() {
    for (Index k = 0; k < order_; ++k) {
      for (Index r = 0; r < order_; ++r) std::copy_n(entry(r, k), kLanes, column_.row(r));
      double inverses[kLanes];
      for (Index lane = 0; lane < kLanes; ++lane) {
        const double pivot = column_(k, lane);
        inverses[lane] = pivot > 0 ? 1 / pivot : 0;
        pivots_(k, lane) = pivot > 0 ? pivot : 1;
      }
      for (Index r = 0; r < order_; ++r) {
        if (r == k) continue;
        double shares[kLanes];
        for (Index lane = 0; lane < kLanes; ++lane)
          shares[lane] = column_(r, lane) * inverses[lane];
        double* __restrict row = entry(r, 0);
        const double* __restrict column = column_.data();
        for (Index s = 0; s <= r; ++s, row += kLanes, column += kLanes) {
          for (Index lane = 0; lane < kLanes; ++lane) row[lane] -= shares[lane] * column[lane];
        }
        std::copy_n(shares, kLanes, entry(r, k));
      }
      for (Index lane = 0; lane < kLanes; ++lane) entry(k, k)[lane] = -inverses[lane];
    }
    for (Index at = 0; at < values_.size(); ++at) values_.data()[at] = -values_.data()[at];
  }

  // Of the matrix that was inverted.
  double log_determinant(Index lane) const {
    double fraction = 1;
    int exponent = 0;
    for (Index k = 0; k < order_; ++k) {
      int bits = 0;
      fraction = std::frexp(fraction * pivots_(k, lane), &bits);
      exponent += bits;
    }
    return std::log(fraction) + exponent * std::log(2.0);
  }

 private:
  double* entry(Index r, Index s) {
    return values_.row(r >= s ? r * (r + 1) / 2 + s : s * (s + 1) / 2 + r);
  }

  Index order_;
  Factor values_, column_, pivots_;
};

}  // namespace ascpd
