#include "losses/fiber_supply.hpp"

#include <limits>
#include <numeric>

#include "sparse/pattern.hpp"
#include "tensor/fibers.hpp"

namespace ascpd {
namespace {

double fiber_count(const Shape& shape, int mode) {
  double count = 1;
  for (int m = 0; m < static_cast<int>(shape.size()); ++m) count *= m == mode ? 1 : shape[m];
  return count;
}

void draw_uniformly(const Shape& shape, Random& random, Index* fiber) {
  for (const Index length : shape) *fiber++ = random.below(length);
}

class StoredFibers final : public FiberSupply {
 public:
  explicit StoredFibers(std::shared_ptr<const Tensor> tensor) : tensor_(std::move(tensor)) {
    shape = tensor_->shape;
    tensor_->for_each_block([&](const Block& block) { block_ = block; });
    weights_ = block_.of_weights();
  }

  double draw(int mode, Random& random, Index* fiber) const override {
    draw_uniformly(shape, random, fiber);
    return fiber_count(shape, mode);
  }

  void read(int mode, const Index* fibers, MatrixView<float> values) const override {
    FiberReader(block_, mode, tensor_->scale).read(fibers, {0, shape[mode]}, values);
  }

  bool has_weights() const override { return block_.has_weights(); }

  void read_weights(int mode, const Index* fibers, MatrixView<float> weights) const override {
    FiberReader(weights_, mode, 1).read(fibers, {0, shape[mode]}, weights);
  }

 private:
  std::shared_ptr<const Tensor> tensor_;
  Block block_, weights_;
};

class ZeroFibers final : public FiberSupply {
 public:
  explicit ZeroFibers(std::shared_ptr<const EntryList> entries)
      : entries_(std::move(entries)), tables_(entries_->modes()) {
    shape = entries_->shape;
    const int parts = std::min(team::threads(), entries_->modes());
    team::run(parts, [&](int part) {
      for (int mode = part; mode < entries_->modes(); mode += parts) fill_table(mode);
    });
    if (entries_->weighing)
      corrected_ = std::make_unique<ZeroFibers>(entries_->weighing->corrections());
  }

  double draw(int mode, Random& random, Index* fiber) const override {
    const Index count = entries_->count;
    if (count > 0 && random.below(2) == 0) {
      indices_of(random.below(count), fiber);
    } else {
      draw_uniformly(shape, random, fiber);
    }
    if (count == 0) return fiber_count(shape, mode);
    double listed = 0;
    for_each_entry(mode, fiber, [&](Id) { ++listed; });
    return 2 / (listed / static_cast<double>(count) + 1 / fiber_count(shape, mode));
  }

  void read(int mode, const Index* fibers, MatrixView<float> values) const override {
    for (Index f = 0; f < values.rows; ++f) {
      constexpr float kHidden = std::numeric_limits<float>::quiet_NaN();
      const Index* fiber = fibers + f * entries_->modes();
      float* row = values.row(f);
      const auto hide = [&](Id at) { row[at] = kHidden; };
      if (corrected_) {
        entries_->weighing->weights_along(mode, fiber, row);
        for (Index i = 0; i < values.cols; ++i) row[i] = row[i] > 0 ? 0 : kHidden;
        corrected_->for_each_entry(mode, fiber, hide);
      } else {
        std::fill_n(row, values.cols, 0.0F);
      }
      for_each_entry(mode, fiber, hide);
    }
  }

  bool has_weights() const override { return entries_->weighing != entries_->observed; }

  void read_weights(int mode, const Index* fibers, MatrixView<float> weights) const override {
    for (Index f = 0; f < weights.rows; ++f)
      entries_->weighing->weights_along(mode, fibers + f * entries_->modes(), weights.row(f));
  }

 private:
  // The entries, sorted by a hash of their fiber.
  struct Table {
    std::vector<Id> starts, entries;
  };

  void indices_of(Index entry, Index* fiber) const {
    for (int m = 0; m < entries_->modes(); ++m) fiber[m] = entries_->index(entry, m);
  }

  Index bucket_of(int mode, const Index* fiber) const {
    std::uint64_t hash = 0;
    for (int m = 0; m < entries_->modes(); ++m) {
      if (m != mode) hash = Random::mix(hash + static_cast<std::uint64_t>(fiber[m]) + 1);
    }
    return static_cast<Index>((hash >> 32U) * static_cast<std::uint64_t>(entries_->count) >> 32U);
  }

  void fill_table(int mode) {
    const Index count = entries_->count;
    Table& table = tables_[mode];
    table.starts.assign(count + 2, 0);
    table.entries.resize(count);
    std::vector<Id> buckets(count);
    Index fiber[kMaxModes];
    for (Index entry = 0; entry < count; ++entry) {
      indices_of(entry, fiber);
      buckets[entry] = static_cast<Id>(bucket_of(mode, fiber));
      ++table.starts[Index{buckets[entry]} + 2];
    }
    std::partial_sum(table.starts.begin(), table.starts.end(), table.starts.begin());
    for (Index entry = 0; entry < count; ++entry) {
      table.entries[table.starts[Index{buckets[entry]} + 1]++] = static_cast<Id>(entry);
    }
  }

  // Calls visit(its index in `mode`) for each listed entry of the fiber.
  template <class Visit>
  void for_each_entry(int mode, const Index* fiber, const Visit& visit) const {
    const Table& table = tables_[mode];
    const Index bucket = bucket_of(mode, fiber);
    for (Index at = table.starts[bucket]; at < table.starts[bucket + 1]; ++at) {
      const Id entry = table.entries[at];
      bool on_fiber = true;
      for (int m = 0; m < entries_->modes(); ++m) {
        on_fiber = on_fiber && (m == mode || entries_->index(entry, m) == fiber[m]);
      }
      if (on_fiber) visit(entries_->index(entry, mode));
    }
  }

  std::shared_ptr<const EntryList> entries_;
  std::vector<Table> tables_;
  std::unique_ptr<ZeroFibers> corrected_;  // a pattern's exceptions, which are missing or listed
};

}  // namespace

std::unique_ptr<FiberSupply> supply_of(const std::shared_ptr<const Tensor>& tensor) {
  return std::make_unique<StoredFibers>(tensor);
}

std::unique_ptr<FiberSupply> supply_of_zeros(const std::shared_ptr<const EntryList>& entries) {
  return std::make_unique<ZeroFibers>(entries);
}

}  // namespace ascpd
