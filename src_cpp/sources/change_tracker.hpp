// Tells which factors differ from the last time that it saw them. Sources cache by content, so
// that no method has to announce its writes.
#pragma once

#include <cstring>

#include "runtime/team.hpp"

namespace ascpd {

class ChangeTracker {
 public:
  bool changed(const Factors& factors, int mode) {
    seen_.resize(factors.size());
    const Factor& factor = factors[mode];
    Factor& seen = seen_[mode];
    const bool is_new = seen.size() != factor.size();
    std::atomic<bool> differs = is_new;
    seen.scratch(factor.rows(), factor.cols());
    team::run_on_rows(factor, [&](Range rows) {
      const std::size_t bytes = rows.count * factor.stride() * sizeof(double);
      if (!is_new && std::memcmp(seen.row(rows.first), factor.row(rows.first), bytes) == 0) return;
      std::memcpy(seen.row(rows.first), factor.row(rows.first), bytes);
      differs = true;
    });
    return differs;
  }

 private:
  Factors seen_;
};

}  // namespace ascpd
