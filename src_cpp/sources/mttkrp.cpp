#include "sources/mttkrp.hpp"

#include <bitset>
#include <optional>

#include "runtime/subnormals.hpp"
#include "sources/model_tiles.hpp"
#include "tensor/tiled_product.hpp"

namespace ascpd {
namespace {

// The modes [first, last) in storage order are contracted, and the others kept.
struct Cut {
  Cut() = default;
  Cut(const Tensor& tensor, int first_level, int last_level)
      : first(first_level), last(last_level) {
    for (int level = 0; level < tensor.modes(); ++level) {
      (level >= first && level < last ? summed : kept).push_back(tensor.order[level]);
    }
  }

  bool keeps(int mode) const { return std::find(kept.begin(), kept.end(), mode) != kept.end(); }

  int first = 0;
  int last = 0;
  std::vector<int> summed, kept;
  bool too_large = false;  // its result was found not to fit in the cache
};

// Whether the half pass that rotation saves is worth its larger results, and they fit.
bool should_rotate(const Tensor& tensor, double row_bytes, double cache_bytes) {
  constexpr double kResultCost = 36;  // of writing an entry and reading it twice, in operations
  if (tensor.modes() != 3 || tensor.block_shape != tensor.shape) return false;
  double extra = -1.0 / static_cast<double>(tensor.shape[tensor.order[2]]);
  for (const Index length : tensor.shape) {
    if (tensor.size() / static_cast<double>(length) * row_bytes > cache_bytes) return false;
    extra += 0.5 / static_cast<double>(length);
  }
  return balanced_split(tensor) == 2 && kResultCost * extra < 0.5;
}

template <class T>
class TreeMttkrp final : public Mttkrp {
 public:
  TreeMttkrp(std::shared_ptr<const Tensor> tensor, Fill fill, double cache_bytes,
             TileRule<T>* rule = nullptr)
      : tensor_(std::move(tensor)),
        fill_(fill),
        rule_(rule),
        follows_factors_(fill == Fill::kModel && tensor_->fill.empty()),
        fixed_fill_(tensor_->fill),
        cache_bytes_(cache_bytes),
        gain_(fill == Fill::kIndicator || rule != nullptr ? 1 : tensor_->gain<T>()) {}

  void compute(int mode, const Factors& factors, Factor& result, Phase phase) override {
    follow(mode, factors);
    // A filled-in tensor serves one round of the kept modes, and is then filled anew.
    if (follows_factors_ && served_[mode]) cached_ = nullptr;
    active_parts_ = 0;
    Cut& cut = cut_for(mode, phase);
    if (cached_ == &cut) {
      reduce_cache(mode);
    } else {
      pass(mode, cut);
    }
    passenger_ = nullptr;
    served_[mode] = true;
    collect(mode, result);
  }

  void take_along(Mttkrp& passenger, const Factors& factors) override {
    passenger_ = &dynamic_cast<TreeMttkrp&>(passenger);
    passengers_factors_ = &factors;
  }

  void forget() override { cached_ = nullptr; }
  double filled_energy() const override { return filled_energy_; }

 private:
  struct Worker {
    TiledProduct<T> product;
    ModelTiles<T> model;
    Matrix<T> thin, filled, partial, weights;
    Factor sums;
    Range used;  // the rows of `sums` that are set; along a long mode, the parts share few
    double filled_energy = 0;

    void reduce(const ModeGroup& modes, const ScaledFactors<T>& factors, int mode, Range rows,
                MatrixView<const T> partial) {
      const Range span = modes.span_of(mode, rows);
      if (used.count == 0) used.first = span.first;
      const Index first = std::min(span.first, used.first);
      const Index end = std::max(span.end(), used.end());
      std::fill(sums.row(first), sums.row(used.first), 0.0);
      std::fill(sums.row(used.end()), sums.row(end), 0.0);
      used = {first, end - first};
      modes.reduce<T>(factors, mode, rows, partial, weights, sums);
    }
  };

  // A block contracted with one group: for each part, its tiles of kept rows and their values.
  struct CachedBlock {
    Block box;
    std::vector<std::vector<Range>> tiles;
    std::vector<Matrix<T>> partials;
  };

  void follow(int mode, const Factors& factors) {
    const bool started = !cuts_.empty();
    if (!started) {
      rank_ = factors[mode].cols();
      plan_cuts();
    }
    for (int other = 0; other < tensor_->modes(); ++other) {
      const bool needed = other != mode || follows_factors_ || !started;
      if (!needed || !tracker_.changed(factors, other)) continue;
      scaled_.set(other, factors[other]);
      if (cached_ != nullptr && !cached_->keeps(other)) cached_ = nullptr;
    }
  }

  void plan_cuts() {
    const int split = balanced_split(*tensor_);
    cuts_ = {Cut(*tensor_, split, tensor_->modes()), Cut(*tensor_, 0, split)};
    const double row_bytes = 1.0 * padded<T>(rank_) * sizeof(T);
    if (fill_ == Fill::kModel || rule_ != nullptr ||
        !should_rotate(*tensor_, row_bytes, cache_bytes_))
      return;
    cuts_.emplace_back(*tensor_, 1, 2);
    cuts_.emplace_back(*tensor_, 0, 1);
  }

  Cut& cut_for(int mode, Phase phase) {
    if (phase == Phase::kFixed || cuts_.size() == 2) return cuts_[cuts_[0].keeps(mode) ? 0 : 1];
    constexpr int kByLevel[2][3] = {{0, 0, 2}, {2, 3, 3}};
    const auto& order = tensor_->order;
    const auto level = std::find(order.begin(), order.end(), mode) - order.begin();
    return cuts_[kByLevel[phase == Phase::kOdd ? 1 : 0][level]];
  }

  // Calls job(part), each of which first clears its sums if it has not yet worked on this result.
  template <class Job>
  void run_parts(int parts, int mode, const Job& job) {
    const int cleared = std::exchange(active_parts_, std::max(active_parts_, parts));
    team::run(parts, [&](int part) {
      if (part >= cleared) {
        workers_[part].sums.scratch(tensor_->shape[mode], padded<T>(rank_));
        workers_[part].used = {};
        workers_[part].filled_energy = 0;
      }
      job(part);
    });
  }

  // How far a pass has filled the cache.
  struct Filling {
    bool goes_on = false;
    std::size_t blocks = 0;
    double bytes = 0;
  };

  // The place for a block's results; null once they no longer fit.
  CachedBlock* next_slot(const Block& block, const Contraction& contraction, int parts, Cut& cut,
                         Filling& filling) {
    for (int part = 0; part < parts; ++part) {
      filling.bytes +=
          1.0 * contraction.share_of_longer(part, parts).kept.count * padded<T>(rank_) * sizeof(T);
    }
    if (filling.goes_on && filling.bytes > cache_bytes_) {
      filling.goes_on = false;
      cut.too_large = true;
      cache_.clear();
    }
    if (!filling.goes_on) return nullptr;
    if (cache_.size() == filling.blocks)
      cache_.push_back({{block.origin, block.shape, {}, {}}, {}, {}});
    CachedBlock& slot = cache_[filling.blocks++];
    slot.tiles.resize(parts);
    slot.partials.resize(parts);
    for (int part = 0; part < parts; ++part) {
      slot.tiles[part].clear();
      slot.partials[part].scratch(contraction.share_of_longer(part, parts).kept.count, rank_);
    }
    return &slot;
  }

  void pass(int mode, Cut& cut) {
    Filling own{cut.kept.size() > 1 && !cut.too_large};
    Filling other;
    Cut* other_cut = nullptr;
    if (passenger_ != nullptr) {
      passenger_->follow(mode, *passengers_factors_);
      passenger_->cached_ = nullptr;
      other_cut = &passenger_->cut_for(mode, Phase::kFixed);
      other.goes_on = !other_cut->too_large;
    }
    cached_ = nullptr;
    served_.reset();
    tensor_->for_each_block([&](const Block& block) {
      const Contraction contraction(*tensor_, block, cut.first, cut.last, gain_);
      const int parts = team::parts_for(contraction.flops(padded<T>(rank_)));
      CachedBlock* slot = next_slot(block, contraction, parts, cut, own);
      CachedBlock* other_slot =
          other.goes_on ? passenger_->next_slot(block, contraction, parts, *other_cut, other)
                        : nullptr;
      run_parts(parts, mode, [&](int part) {
        contract(block, contraction, contraction.share_of_longer(part, parts), cut, mode, slot,
                 other_slot, part);
      });
    });
    if (own.goes_on) cached_ = &cut;
    if (other.goes_on) passenger_->cached_ = other_cut;
    if (fill_ != Fill::kModel) return;
    filled_energy_ = 0;
    for (int part = 0; part < active_parts_; ++part) filled_energy_ += workers_[part].filled_energy;
    filled_energy_ = filled_energy_ / gain_ / gain_;
  }

  void contract(const Block& block, const Contraction& contraction, Contraction::Part area,
                const Cut& cut, int mode, CachedBlock* slot, CachedBlock* other_slot, int part) {
    Worker& worker = workers_[part];
    const ModeGroup kept_modes(block, cut.kept);
    const ModeGroup summed_modes(block, cut.summed);
    const ModeGroup& row_modes = contraction.keeps_rows() ? kept_modes : summed_modes;
    const ModeGroup& column_modes = contraction.keeps_rows() ? summed_modes : kept_modes;
    if (fill_ == Fill::kModel) {
      worker.model.start(follows_factors_ ? scaled_ : fixed_fill_, gain_, row_modes, column_modes);
    }
    std::optional<WithoutSubnormals> flushed;
    if (rule_ != nullptr) {
      flushed.emplace();
      rule_->start(block, part);
    }

    const auto thin = [&](Range rows) {
      return summed_modes.khatri_rao(scaled_, rows, worker.thin);
    };
    const auto fill = [&](Tile tile, MatrixView<const T> values,
                          Lookahead& ahead) -> MatrixView<const T> {
      if (other_slot != nullptr) {
        const MatrixView<T> second = worker.filled.scratch(values.rows, values.cols);
        const MatrixView<const T> first = rule_->apply(tile, values, second.data, ahead, part);
        passenger_->add_tile(tile, second, contraction.keeps_rows(), area, summed_modes,
                             *other_slot, part);
        return first;
      }
      if (rule_ != nullptr) return rule_->apply(tile, values, nullptr, ahead, part);
      if (fill_ == Fill::kNone) return values;
      if (fill_ == Fill::kModel)
        return worker.model.fill(tile, values, ahead, worker.filled_energy);
      const MatrixView<T> out = worker.filled.scratch(values.rows, values.cols);
      kernels<T>().fill_holes(values.data, fill_ == Fill::kIndicator, out.data,
                              extent_of<T>(values, out, {}, take_share(ahead, 2)));
      return out;
    };
    const auto place = [&](Range rows) {
      if (slot == nullptr) return worker.partial.scratch(rows.count, rank_);
      return slot->partials[part].view().row_range(rows.first - area.kept.first, rows.count);
    };
    const auto reduce = [&](Range rows, MatrixView<T> partial) {
      if (slot != nullptr) slot->tiles[part].push_back(rows);
      worker.reduce(kept_modes, scaled_, mode, rows, partial);
    };
    worker.product.run(contraction, area, padded<T>(rank_),
                       rule_ != nullptr || fill_ != Fill::kNone, thin, fill, place, reduce);
  }

  // As a passenger.
  void add_tile(Tile tile, MatrixView<const T> values, bool keeps_rows, Contraction::Part area,
                const ModeGroup& summed_modes, CachedBlock& slot, int part) {
    const Range kept = keeps_rows ? tile.rows : tile.columns;
    const Range summed = keeps_rows ? tile.columns : tile.rows;
    const bool is_first = summed.first == area.summed.first;
    if (is_first) slot.tiles[part].push_back(kept);
    multiply(keeps_rows ? plain(values) : transposed(values),
             summed_modes.khatri_rao(scaled_, summed, workers_[part].thin),
             slot.partials[part].view().row_range(kept.first - area.kept.first, kept.count),
             is_first ? Write::kOverwrite : Write::kAdd);
  }

  void reduce_cache(int mode) {
    for (const CachedBlock& block : cache_) {
      const auto parts = static_cast<int>(block.tiles.size());
      const ModeGroup modes(block.box, cached_->kept);
      run_parts(parts, mode, [&](int part) {
        // In the same tiles as during a pass, so that both round alike.
        Index at = 0;
        for (const Range rows : block.tiles[part]) {
          workers_[part].reduce(modes, scaled_, mode, rows,
                                block.partials[part].view().row_range(at, rows.count));
          at += rows.count;
        }
      });
    }
  }

  void collect(int mode, Factor& result) {
    result.scratch(tensor_->shape[mode], rank_);
    scales_.assign(result.stride(), 0);
    for (Index r = 0; r < rank_; ++r) scales_[r] = scaled_.scale(r, mode) / gain_;
    team::run_on_rows(result, [&](Range rows) {
      constexpr Index kCachedRows = 128;
      for (Index start = rows.first; start < rows.end(); start += kCachedRows) {
        const Index end = rows.piece(start, kCachedRows).end();
        std::fill(result.row(start), result.row(end), 0.0);
        for (int part = 0; part < active_parts_; ++part) {
          const Worker& worker = workers_[part];
          const Range own = worker.used.piece(std::max(start, worker.used.first), kCachedRows);
          if (own.count == 0 || own.first >= end) continue;
          kernels<double>().add_scaled_rows(worker.sums.row(own.first), worker.sums.stride(),
                                            scales_.data(), result.row(own.first),
                                            std::min(own.end(), end) - own.first, result.stride());
        }
      }
    });
    tensor_->sum_over_processes(result.data(), result.size());
  }

  std::shared_ptr<const Tensor> tensor_;
  Fill fill_;
  TileRule<T>* rule_;
  bool follows_factors_;  // whether the holes are filled by the model that is being fitted
  ScaledFactors<T> fixed_fill_;
  double cache_bytes_;
  double gain_;
  Index rank_ = 0;
  ChangeTracker tracker_;
  ScaledFactors<T> scaled_;
  PerPart<Worker> workers_;
  int active_parts_ = 0;
  std::vector<double> scales_;
  double filled_energy_ = 0;

  TreeMttkrp* passenger_ = nullptr;
  const Factors* passengers_factors_ = nullptr;

  std::vector<Cut> cuts_;
  std::vector<CachedBlock> cache_;
  const Cut* cached_ = nullptr;    // the cut that cache_ holds, while it is up to date
  std::bitset<kMaxModes> served_;  // the modes that it has served
};

}  // namespace

std::unique_ptr<Mttkrp> Mttkrp::make(std::shared_ptr<const Tensor> tensor, bool single, Fill fill,
                                     double cache_bytes) {
  if (single) return std::make_unique<TreeMttkrp<float>>(std::move(tensor), fill, cache_bytes);
  return std::make_unique<TreeMttkrp<double>>(std::move(tensor), fill, cache_bytes);
}

template <class T>
std::unique_ptr<Mttkrp> Mttkrp::make(std::shared_ptr<const Tensor> tensor, TileRule<T>& rule,
                                     double cache_bytes) {
  return std::make_unique<TreeMttkrp<T>>(std::move(tensor), Fill::kNone, cache_bytes, &rule);
}

template std::unique_ptr<Mttkrp> Mttkrp::make(std::shared_ptr<const Tensor>, TileRule<float>&,
                                              double);
template std::unique_ptr<Mttkrp> Mttkrp::make(std::shared_ptr<const Tensor>, TileRule<double>&,
                                              double);

}  // namespace ascpd
