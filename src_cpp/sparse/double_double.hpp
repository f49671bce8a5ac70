// Numbers of about 32 digits, as the sum of two doubles (Dekker, 1971).
#pragma once

#include <cmath>

namespace ascpd {

struct DoubleDouble {
  double high = 0;
  double low = 0;

  static DoubleDouble sum(double a, double b) {
    const double rounded = a + b;
    const double from_b = rounded - a;
    return {rounded, (a - (rounded - from_b)) + (b - from_b)};
  }

  DoubleDouble operator+(DoubleDouble other) const {
    const DoubleDouble highs = sum(high, other.high);
    return sum(highs.high, highs.low + (low + other.low));
  }

  DoubleDouble operator-(DoubleDouble other) const {
    return *this + DoubleDouble{-other.high, -other.low};
  }

  DoubleDouble operator*(DoubleDouble other) const {
    const double rounded = high * other.high;
    const double rest = std::fma(high, other.high, -rounded);
    return sum(rounded, rest + (high * other.low + low * other.high));
  }
};

}  // namespace ascpd
