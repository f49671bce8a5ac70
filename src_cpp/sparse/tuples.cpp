#include "sparse/tuples.hpp"

namespace ascpd {
namespace {

// Gives keys the numbers 0, 1, ... A hash table with open addressing, unless the keys are so few
// that each can have a slot of its own.
class Numbering {
 public:
  Numbering(double possible_keys, Index uses) : direct_(possible_keys <= 2.0 * uses) {
    slots_.assign(direct_ ? static_cast<std::size_t>(possible_keys) : 1U << bits_, kFree);
  }

  Id number(std::uint64_t key) {
    Id& slot = direct_ ? slots_[key] : find(key);
    if (slot != kFree) return slot;
    const Id fresh = slot = static_cast<Id>(keys_.size());
    keys_.push_back(key);
    if (!direct_ && 4 * keys_.size() > slots_.size()) grow();
    return fresh;
  }

 private:
  static constexpr Id kFree = ~Id{0};

  Id& find(std::uint64_t key) {
    std::size_t at = key * 0x9e3779b97f4a7c15ULL >> (64 - bits_);
    while (slots_[at] != kFree && keys_[slots_[at]] != key) at = (at + 1) & (slots_.size() - 1);
    return slots_[at];
  }

  void grow() {
    slots_.assign(std::size_t{1} << ++bits_, kFree);
    for (Id n = 0; n < keys_.size(); ++n) find(keys_[n]) = n;
  }

  bool direct_;
  unsigned bits_ = 12;
  std::vector<Id> slots_;
  std::vector<std::uint64_t> keys_;
};

}  // namespace

Tuples find_tuples(const EntryList& entries, const std::vector<int>& modes) {
  double possible = 1;
  for (const int mode : modes) possible *= static_cast<double>(entries.shape[mode]);
  Numbering numbering(possible, entries.count);
  Tuples tuples;
  tuples.of_entry.resize(entries.count);
  for (Index first = 0; first < entries.count; first += kEntryBlock) {
    const Index count = std::min(kEntryBlock, entries.count - first);
    std::uint64_t keys[kEntryBlock] = {};
    for (const int mode : modes) {
      const Column column = entries.indices[mode];
      const auto length = static_cast<std::uint64_t>(entries.shape[mode]);
      for (Index n = 0; n < count; ++n) keys[n] = keys[n] * length + column[first + n];
    }
    for (Index n = 0; n < count; ++n) {
      const Id tuple = tuples.of_entry[first + n] = numbering.number(keys[n]);
      if (tuple < tuples.count) continue;
      ++tuples.count;
      for (const int mode : modes) tuples.indices.push_back(entries.index(first + n, mode));
    }
  }
  return tuples;
}

}  // namespace ascpd
