// Random numbers that are the same with every standard library.
#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>

#include "linalg/matrix.hpp"

namespace ascpd {

// SplitMix64 (Steele, Lea and Flood, 2014).
class Random {
 public:
  // Each iteration takes its own `stream`, so a checkpoint need not hold a generator.
  explicit Random(std::uint64_t seed = 0, std::uint64_t stream = 0)
      : state_(mix(mix(seed) + stream)) {}

  // Uniform on [0, bound), to within bound / 2^53.
  Index below(Index bound) {
    state_ += 0x9e3779b97f4a7c15ULL;
    const double unit =
        static_cast<double>(static_cast<std::int64_t>(mix(state_) >> 11U)) * 0x1p-53;
    return std::min(static_cast<Index>(unit * static_cast<double>(bound)), bound - 1);
  }

  template <class T>
  void shuffle(T* items, Index count) {
    for (Index i = count - 1; i > 0; --i) std::swap(items[i], items[below(i + 1)]);
  }

  static std::uint64_t mix(std::uint64_t z) {
    z = (z ^ (z >> 30U)) * 0xbf58476d1ce4e5b9ULL;
    z = (z ^ (z >> 27U)) * 0x94d049bb133111ebULL;
    return z ^ (z >> 31U);
  }

 private:
  std::uint64_t state_;
};

}  // namespace ascpd
