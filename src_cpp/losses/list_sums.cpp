#include "losses/list_sums.hpp"

#include "sources/scaled_factors.hpp"

namespace ascpd {
namespace {

template <class T>
class ListSums final : public EntrySums {
 public:
  ListSums(std::shared_ptr<const EntryList> entries, ModeGroups groups, Loss loss, bool copies)
      : entries_(std::move(entries)), groups_(std::move(groups)), loss_(loss), copies_(copies) {}

  int group_of(int mode) const override {
    const auto holds = [&](const auto& group) {
      return std::find(group.begin(), group.end(), mode) != group.end();
    };
    return static_cast<int>(std::find_if(groups_.begin(), groups_.end(), holds) - groups_.begin());
  }

  void set_offset(double offset) override { loss_.settings.offset = offset; }

  void anchor(const Factors& factors, int /*mode*/) override {
    if (!tree_) tree_ = std::make_unique<Tree>(entries_, groups_, 1, copies_);
    for (int m = 0; m < entries_->modes(); ++m) anchor_.follow(*tree_, factors, m);
    for (Series* series : {&descents_, &curvatures_}) series->partials.forget_sums();
  }

  void descents(int mode, const Factors& factors, const Mixture& mixture, Factor& out,
                LossTotals* totals) override {
    if (totals != nullptr) descents_.partials.forget_sums();
    totals_.reset(team::threads());
    contract(mode, factors, descents_, mixture, totals != nullptr, out);
    if (totals != nullptr) *totals = totals_.sum(*entries_);
  }

  void curvatures(int mode, const Factors& columns, Factor& out) override {
    contract(mode, columns, curvatures_, {0, 1}, false, out);
  }

  // In float64 and in the list's own order, which needs no tree.
  LossTotals measure(const Factors& factors) override {
    const int modes = entries_->modes();
    const double* matrices[kMaxModes];
    for (int m = 0; m < modes; ++m) matrices[m] = factors[m].data();
    const Index width = factors[0].stride();
    const int parts = team::parts_for(2.0 * entries_->count * modes * (width + 8));
    totals_.reset(team::threads());
    team::run(parts, [&](int part) {
      const Range mine = share(entries_->count, part, parts);
      std::vector<Id> ids(kEntryBlock * modes);
      double values[kEntryBlock];
      double model[kEntryBlock];
      for (Index first = mine.first; first < mine.end(); first += kEntryBlock) {
        const Index count = mine.piece(first, kEntryBlock).count;
        for (Index n = 0; n < count; ++n) {
          for (int m = 0; m < modes; ++m) ids[n * modes + m] = entries_->index(first + n, m);
          values[n] = entries_->value(first + n);
        }
        sparse_kernels<double>(instruction_set())
            .evaluate({matrices, modes, width, ids.data()}, count, model);
        const double* weights = entries_->weights != nullptr ? entries_->weights + first : nullptr;
        loss_.apply<double>(values, weights, model, {count}, {}, totals_.of(part));
        if (first / kEntryBlock % 256 == 0) team::poll();
      }
    });
    return totals_.sum(*entries_);
  }

 private:
  using Tree = FiberTree<T>;

  // Factors in precision T, with what the tree keeps of them.
  struct Series {
    void follow(const Tree& tree, const Factors& factors, int mode) {
      if (!tracker.changed(factors, mode)) return;
      scaled.set(mode, factors[mode]);
      tree.forget(mode, partials);
    }

    ChangeTracker tracker;
    ScaledFactors<T> scaled;
    typename Tree::Partials partials;
  };

  void contract(int mode, const Factors& factors, Series& series, const Mixture& mixture,
                bool measures, Factor& out) {
    const int modes = entries_->modes();
    const bool shares = &series == &descents_;
    const Index cols = factors[mode].cols();
    const Index rank = anchor_.scaled[0].cols();
    std::vector<const ScaledFactors<T>*> holders(modes, &anchor_.scaled);
    for (int m = 0; m < modes; ++m) {
      if (m == mode || (shares && group_of(m) != group_of(mode))) continue;
      series.follow(*tree_, factors, m);
      holders[m] = &series.scaled;
    }
    typename Tree::Matrices matrices(modes);
    typename Tree::Rule rule{typename Tree::Matrices(modes),
                             anchor_.partials,
                             std::vector<T>(padded<T>(rank)),
                             shares,
                             {}};
    std::vector<double> scales(padded<double>(cols));
    std::fill_n(scales.begin(), cols, 1.0);
    for (int m = 0; m < modes; ++m) {
      matrices[m] = &(*holders[m])[m];
      rule.anchor[m] = &anchor_.scaled[m];
      for (Index r = 0; m != mode && r < cols; ++r) scales[r] *= holders[m]->scale_in(m, r);
    }
    for (Index r = 0; r < rank; ++r) rule.scales[r] = static_cast<T>(anchor_.scaled.scale(r));
    rule.apply = [&](const T* values, const T* weights, T* model, Index count, int part) {
      loss_.apply(values, weights, model, {count}, mixture, measures ? totals_.of(part) : nullptr);
    };
    tree_->contract(mode, matrices, true, series.partials, sums_, &rule);
    deliver(*entries_, sums_, scales, out);
  }

  std::shared_ptr<const EntryList> entries_;
  ModeGroups groups_;
  Loss loss_;
  bool copies_;
  std::unique_ptr<Tree> tree_;  // made with the first anchor
  Series anchor_, descents_, curvatures_;
  Matrix<T> sums_;
  ThreadTotals totals_;
};

}  // namespace

std::unique_ptr<EntrySums> make_list_sums(const std::shared_ptr<const EntryList>& entries,
                                          const ModeGroups& groups, Loss loss, bool single,
                                          bool copies) {
  if (single) return std::make_unique<ListSums<float>>(entries, groups, loss, copies);
  return std::make_unique<ListSums<double>>(entries, groups, loss, copies);
}

}  // namespace ascpd
