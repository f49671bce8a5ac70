#include "sparse/runs.hpp"

#include <array>
#include <numeric>

namespace ascpd {
namespace {

// Short rows go in the order of their lengths, so that the CPU foresees where each loop ends.
std::vector<Id> by_length(const std::vector<Id>& counts) {
  constexpr Id kLong = 32;
  std::array<Index, kLong + 2> next{};
  for (const Id count : counts) ++next[std::min(count, kLong) + 1];
  std::partial_sum(next.begin(), next.end(), next.begin());
  std::vector<Id> order(counts.size());
  for (Id row = 0; row < counts.size(); ++row) order[next[std::min(counts[row], kLong)]++] = row;
  return order;
}

}  // namespace

void Runs::lay_out(std::vector<Id>& counts) {
  starts_.reserve(rows_ + 1);
  targets_.reserve(rows_);
  owners_.reserve(rows_);
  starts_.push_back(0);
  Index work = kChunk;
  const auto append = [&](Id row, Index target, Index length) {
    if (work >= kChunk) {
      chunks_.push_back(static_cast<Index>(targets_.size()));
      work = 0;
    }
    work += length + kRunCost;
    owners_.push_back(row);
    targets_.push_back(static_cast<Id>(target));
    starts_.push_back(starts_.back() + static_cast<Id>(length));
  };
  for (const Id row : by_length(counts)) {
    const Range items{0, std::exchange(counts[row], starts_.back())};
    if (items.count <= kLongestRun) {
      append(row, row, items.count);
      continue;
    }
    splits_.push_back({row, {rows_ + spare_rows_, ceil_div(items.count, kLongestRun)}});
    for (Index done = 0; done < items.count; done += kLongestRun) {
      append(row, rows_ + spare_rows_++, items.piece(done, kLongestRun).count);
    }
  }
  chunks_.push_back(static_cast<Index>(targets_.size()));
}

template <class T>
void Runs::join(Range splits, MatrixView<T> sums) const {
  constexpr Index kStep = padded<T>(1);
  for (Index n = splits.first; n < splits.end(); ++n) {
    const auto [row, spare] = splits_[n];
    for (Index column = 0; column < sums.stride; column += kStep) {
      double total[kStep] = {};
      for (Index i = spare.first; i < spare.end(); ++i) {
        for (Index r = 0; r < kStep; ++r) total[r] += sums(i, column + r);
      }
      for (Index r = 0; r < kStep; ++r) sums(row, column + r) = static_cast<T>(total[r]);
    }
  }
}

template void Runs::join(Range, MatrixView<float>) const;
template void Runs::join(Range, MatrixView<double>) const;

}  // namespace ascpd
