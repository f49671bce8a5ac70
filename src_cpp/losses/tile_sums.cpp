#include "losses/tile_sums.hpp"

#include <optional>

#include "sources/model_tiles.hpp"
#include "sources/mttkrp.hpp"

namespace ascpd {
namespace {

template <class T>
class TileSums final : public EntrySums, private TileRule<T> {
 public:
  TileSums(const std::shared_ptr<const Tensor>& tensor, Loss loss, double cache_bytes)
      : tensor_(tensor),
        loss_(loss),
        split_(balanced_split(*tensor)),
        descents_(Mttkrp::make<T>(tensor, *this, cache_bytes / 2)),
        curvatures_(Mttkrp::make<T>(tensor, *this, cache_bytes / 2)) {}

  // Processes may differ in their layouts, but must set their anchors together.
  int group_of(int mode) const override {
    if (tensor_->all_reduce) return mode;
    const auto& order = tensor_->order;
    return std::find(order.begin(), order.end(), mode) - order.begin() < split_ ? 0 : 1;
  }

  void set_offset(double offset) override { loss_.settings.offset = offset; }

  void anchor(const Factors& factors, int /*mode*/) override {
    for (int m = 0; m < tensor_->modes(); ++m) {
      if (tracker_.changed(factors, m)) anchor_.set(m, factors[m]);
    }
    descents_->forget();
    curvatures_->forget();
  }

  void expect_curvatures(const Factors& columns) override {
    descents_->take_along(*curvatures_, columns);
  }

  void descents(int mode, const Factors& factors, const Mixture& mixture, Factor& out,
                LossTotals* totals) override {
    if (totals != nullptr || mixture.shared != cached_.shared || mixture.own != cached_.own)
      descents_->forget();
    mixture_ = cached_ = mixture;
    measures_ = totals != nullptr;
    totals_.reset(team::threads());
    descents_->compute(mode, factors, out);
    if (totals != nullptr) *totals = totals_.sum(*tensor_);
  }

  void curvatures(int mode, const Factors& columns, Factor& out) override {
    mixture_ = {0, 1};
    measures_ = false;
    curvatures_->compute(mode, columns, out);
  }

  LossTotals measure(const Factors& factors) override {
    LossTotals totals;
    Factor unused;
    anchor(factors, 0);
    descents(0, factors, {}, unused, &totals);
    return totals;
  }

 private:
  struct Worker {
    ModelTiles<T> model;
    std::optional<ModeGroup> row_modes, column_modes;
    Block weight_block;
    std::optional<Unfolding> weights;
    Matrix<T> buffer;
    LineList lines;
  };

  void start(const Block& block, int part) override {
    Worker& worker = workers_[part];
    worker.model.start(anchor_, 1, worker.row_modes.emplace(*tensor_, block, split_, true),
                       worker.column_modes.emplace(*tensor_, block, split_, false));
    worker.weights.reset();
    if (!block.has_weights()) return;
    worker.weight_block = block.of_weights();
    worker.weights.emplace(*tensor_, worker.weight_block, split_, 1 / tensor_->scale);
  }

  MatrixView<const T> apply(Tile tile, MatrixView<const T> values, T* second, Lookahead& ahead,
                            int part) override {
    Worker& worker = workers_[part];
    const MatrixView<T> out =
        worker.model.tile(tile, worker.weights ? worker.weights->lookahead(tile, worker.lines)
                                               : take_share(ahead, 4));
    MatrixView<const T> weights;
    if (worker.weights) weights = worker.weights->read(tile, worker.buffer);
    loss_.apply<T>(values.data, weights.data, out.data,
                   extent_of<T>(values, out, weights, take_share(ahead, 2)), mixture_,
                   measures_ ? totals_.of(part) : nullptr, second);
    return out;
  }

  std::shared_ptr<const Tensor> tensor_;
  Loss loss_;
  int split_;
  std::unique_ptr<Mttkrp> descents_, curvatures_;
  PerPart<Worker> workers_;
  ChangeTracker tracker_;
  ScaledFactors<T> anchor_;
  Mixture mixture_, cached_;  // of the pass under way, and of that which `descents_` holds
  bool measures_ = false;
  ThreadTotals totals_;
};

}  // namespace

std::unique_ptr<EntrySums> make_tile_sums(const std::shared_ptr<const Tensor>& tensor, Loss loss,
                                          bool single, double cache_bytes) {
  if (single) return std::make_unique<TileSums<float>>(tensor, loss, cache_bytes);
  return std::make_unique<TileSums<double>>(tensor, loss, cache_bytes);
}

}  // namespace ascpd
