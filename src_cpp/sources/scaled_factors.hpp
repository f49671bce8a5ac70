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
  explicit ScaledFactors(const Factors& factors) {
    for (int mode = 0; mode < static_cast<int>(factors.size()); ++mode) set(mode, factors[mode]);
  }

  void set(int mode, const Factor& factor) {
    if (mode >= static_cast<int>(factors_.size())) {
      factors_.resize(mode + 1);
      scales_.resize(mode + 1);
    }
    std::vector<double>& scales = scales_[mode];
    scales.resize(factor.cols());
    inverses_.resize(factor.cols());
    squared_column_norms(factor, scales.data());
    for (Index r = 0; r < factor.cols(); ++r) {
      scales[r] = power_of_two_near(std::sqrt(scales[r]));
      inverses_[r] = 1 / scales[r];
    }
    if (factors_[mode].rows() == 0) factors_[mode].reset(factor.rows(), factor.cols());
    for (Index i = 0; i < factor.rows(); ++i) {
      const double* from = factor.row(i);
      T* to = factors_[mode].row(i);
      for (Index r = 0; r < factor.cols(); ++r) {
        // Entries this small add nothing, and their products would be slow subnormal numbers.
        const double value = from[r] * inverses_[r];
        to[r] = static_cast<T>(std::abs(value) < kNegligible ? 0 : value);
      }
    }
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
  static constexpr double kNegligible = sizeof(T) == sizeof(float) ? 1e-14 : 1e-60;
  std::vector<Matrix<T>> factors_;
  std::vector<std::vector<double>> scales_;
  std::vector<double> inverses_;
};

}  // namespace ascpd
