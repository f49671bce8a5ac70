// The factors in precision T, each column divided by a power of two near its norm.
#pragma once

#include <cmath>
#include <vector>

#include "linalg/dense.hpp"

namespace ascpd {

template <class T>
class ScaledFactors {
 public:
  ScaledFactors() = default;
  ScaledFactors(const Factors& factors) {
    for (int mode = 0; mode < static_cast<int>(factors.size()); ++mode) set(mode, factors[mode]);
  }

  void set(int mode, const Factor& factor) {
    if (mode >= static_cast<int>(factors_.size())) {
      factors_.resize(mode + 1);
      scales_.resize(mode + 1);
    }
    std::vector<double>& scales = scales_[mode];
    scales.resize(factor.cols());
    inverses_.assign(factor.stride(), 0);
    const int parts = team::parts_for(kFlopsPerEntry * static_cast<double>(factor.size()));
    moments_.resize(parts);
    team::run(parts, [&](int part) {
      const Range rows = share(factor.rows(), part, parts);
      column_moments(factor.view().row_range(rows.first, rows.count), moments_[part]);
    });
    for (Index r = 0; r < factor.cols(); ++r) {
      double square = 0;
      for (const Factor& moments : moments_) square += moments(1, r);
      scales[r] = power_of_two_near(std::sqrt(square));
      inverses_[r] = 1 / scales[r];
    }
    const MatrixView<T> out = factors_[mode].scratch(factor.rows(), factor.cols());
    team::run(parts, [&](int part) {
      const Range rows = share(factor.rows(), part, parts);
      kernels<T>().narrow_rows(factor.row(rows.first), inverses_.data(), kNegligible,
                               out.row(rows.first), rows.count, factor.stride());
    });
  }

  const Matrix<T>& operator[](int mode) const { return factors_[mode]; }

  double scale_in(int mode, Index r) const { return scales_[mode][r]; }

  // What column r was divided by, over all modes but `skipped`.
  double scale(Index r, int skipped = -1) const {
    double product = 1;
    for (int mode = 0; mode < static_cast<int>(scales_.size()); ++mode) {
      if (mode != skipped) product *= scales_[mode][r];
    }
    return product;
  }

 private:
  static constexpr double kFlopsPerEntry = 30;
  // Entries this small add nothing, and their products would be slow subnormal numbers.
  static constexpr double kNegligible = sizeof(T) == sizeof(float) ? 1e-14 : 1e-60;
  std::vector<Matrix<T>> factors_;
  std::vector<std::vector<double>> scales_;
  std::vector<double> inverses_;
  Factors moments_;  // of each part's rows
};

}  // namespace ascpd
