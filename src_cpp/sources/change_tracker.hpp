// Tells which factors differ from the last time that it saw them. Sources cache by content, so
// that no method has to announce its writes.
#pragma once

#include <cstring>

#include "linalg/matrix.hpp"

namespace ascpd {

class ChangeTracker {
 public:
  bool changed(const Factors& factors, int mode) {
    seen_.resize(factors.size());
    const Factor& factor = factors[mode];
    Factor& seen = seen_[mode];
    if (seen.size() == factor.size() &&
        std::memcmp(seen.data(), factor.data(), factor.size() * sizeof(double)) == 0) {
      return false;
    }
    seen = factor;
    return true;
  }

 private:
  Factors seen_;
};

}  // namespace ascpd
