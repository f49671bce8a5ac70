#include "sparse/sparse_batches.hpp"

#include <numeric>
#include <stdexcept>

#include "sources/fiber_batch.hpp"

namespace ascpd {
namespace {

// Finds the entries of a fiber. They are sorted by a hash of it, since fibers may be past counting.
class FiberIndex {
 public:
  FiberIndex(const EntryList& entries, int mode)
      : entries_(entries), mode_(mode), starts_(entries.count / 2 + 2), order_(entries.count) {
    const auto bucket_of = [&](Index e) {
      return bucket([&](int m) { return entries.index(e, m); });
    };
    for (Index e = 0; e < entries.count; ++e) ++starts_[bucket_of(e)];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    for (Index e = entries.count - 1; e >= 0; --e)
      order_[--starts_[bucket_of(e)]] = static_cast<Id>(e);
  }

  template <class Visit>
  void for_each_entry(const Index* fiber, const Visit& visit) const {
    const std::size_t own = bucket([&](int m) { return fiber[m]; });
    for (Id at = starts_[own]; at < starts_[own + 1]; ++at) {
      bool same = true;
      for (int m = 0; m < entries_.modes(); ++m) {
        same &= m == mode_ || entries_.index(order_[at], m) == fiber[m];
      }
      if (same) visit(order_[at]);
    }
  }

 private:
  template <class IndexOf>
  std::size_t bucket(const IndexOf& index_of) const {
    std::uint64_t hash = 1;
    for (int m = 0; m < entries_.modes(); ++m) {
      if (m != mode_) hash = Random::mix(hash + static_cast<std::uint64_t>(index_of(m)));
    }
    return (hash >> 32U) * (starts_.size() - 1) >> 32U;
  }

  const EntryList& entries_;
  int mode_;
  std::vector<Id> starts_;
  Buffer<Id> order_;
};

class SparseBatches final : public SampledSource {
 public:
  SparseBatches(std::shared_ptr<const EntryList> entries, const std::vector<int>& modes,
                Shape batch_sizes, Index rank)
      : entries_(std::move(entries)),
        batch_(entries_->shape, std::move(batch_sizes), rank),
        indexes_(entries_->modes()),
        khatri_rao_(batch_.largest(), rank),
        ones_(padded<double>(rank), 1),
        listed_(static_cast<double>(entries_->count)) {
    for (const int mode : modes) indexes_.at(mode) = std::make_unique<FiberIndex>(*entries_, mode);
    entries_->sum_over_processes(&listed_, 1);
    equations_.gram.reset(rank, rank);
    equations_.mttkrp.reset(*std::max_element(shape().begin(), shape().end()), rank);
  }

  Index batch_size(int mode) const override { return batch_.size(mode); }
  void draw_by_leverage() override { batch_.draw_by_leverage(); }
  void draw(int mode, Random& random) override { batch_.draw(mode, random); }
  void take(int mode, const Index* fibers, const Block* /*values*/) override {
    batch_.take(mode, fibers);
  }
  void forget_factors() override { batch_.forget_factors(); }

  // Most fibers are empty, so the work lies in the rows of K and of the factor.
  double step_work(int mode) const override { return row_work(batch_size(mode) + shape()[mode]); }
  double pass_work() const override {
    return listed_ + row_work(std::accumulate(shape().begin(), shape().end(), Index{0}));
  }

  const Equations& equations(const Factors& factors, const Factor& point,
                             const std::function<void(const Factor&)>& on_gram,
                             double /*on_gram_cost*/) override {
    batch_.settle(factors);
    const Range fibers{0, batch_.count()};
    batch_.multiply_out(factors, ones_.data(), fibers,
                        khatri_rao_.view().row_range(0, fibers.count), equations_.gram.view());
    mirror_lower(equations_.gram.view());
    if (on_gram) on_gram(equations_.gram);

    Factor& sums = equations_.mttkrp;
    sums.reset(point.rows(), point.cols());
    for (Index f = 0; f < fibers.count; ++f) add_fiber(f, point);
    entries_->sum_over_processes(sums.data(), sums.size());
    // The model's whole fibers, to which the listed entries have added their residuals.
    if (entries_->unlisted_missing) {
      multiply(plain(point.view()), equations_.gram, sums, Write::kAdd);
    }
    equations_.fraction = batch_.fraction();
    return equations_;
  }

 private:
  const Shape& shape() const { return entries_->shape; }

  // A row times a Gram matrix, beside an entry that is gathered from afar.
  double row_work(Index rows) const {
    return 0.25 * static_cast<double>(rows * khatri_rao_.cols());
  }

  void add_fiber(Index f, const Factor& point) {
    const int mode = batch_.mode();
    if (!indexes_[mode]) throw std::invalid_argument("this mode's fibers were not indexed");
    const double* weighted = khatri_rao_.row(f);
    const Index rank = point.cols();
    indexes_[mode]->for_each_entry(batch_.fiber(f), [&](Index e) {
      const Index i = entries_->index(e, mode);
      double value = entries_->value(e);
      if (entries_->unlisted_missing) {
        value -=
            std::inner_product(weighted, weighted + rank, point.row(i), 0.0) / batch_.weight(f);
      }
      double* sum = equations_.mttkrp.row(i);
      for (Index r = 0; r < rank; ++r) sum[r] += value * weighted[r];
    });
  }

  std::shared_ptr<const EntryList> entries_;
  FiberBatch batch_;
  std::vector<std::unique_ptr<FiberIndex>> indexes_;
  Factor khatri_rao_;  // K, each row times its weight
  std::vector<double> ones_;
  double listed_;  // in all processes
  Equations equations_;
};

}  // namespace

std::unique_ptr<SampledSource> make_sparse_batches(std::shared_ptr<const EntryList> entries,
                                                   const std::vector<int>& modes, Shape batch_sizes,
                                                   Index rank) {
  return std::make_unique<SparseBatches>(std::move(entries), modes, std::move(batch_sizes), rank);
}

}  // namespace ascpd
