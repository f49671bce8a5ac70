#include "sources/sampled_source.hpp"

#include <stdexcept>

#include "sources/fiber_batch.hpp"
#include "tensor/fibers.hpp"
#include "tensor/unfolding.hpp"

namespace ascpd {
namespace {

template <class T>
class FiberBatches final : public SampledSource {
 public:
  FiberBatches(std::vector<std::shared_ptr<const Tensor>> layouts, bool resident, Shape batch_sizes,
               Index rank)
      : layouts_(std::move(layouts)),
        tensor_(*layouts_[0]),
        modes_(tensor_.modes()),
        rank_(rank),
        gain_(tensor_.gain<T>()),
        resident_(resident),
        batch_(tensor_.shape, std::move(batch_sizes), rank),
        blocks_(modes_),
        rows_in_order_(batch_.largest() * 2),
        khatri_rao_(batch_.largest(), rank),
        column_norms_(modes_, rank),
        scales_(2, rank),
        ones_(padded<T>(rank), 1) {
    const Index longest = *std::max_element(tensor_.shape.begin(), tensor_.shape.end());
    for (int mode = 0; resident && mode < modes_; ++mode) {
      layouts_[mode]->for_each_block([&](const Block& block) { blocks_[mode] = block; });
    }
    for (Index f = 0; f < batch_.largest(); ++f) rows_in_order_[2 * f] = f;
    Worker blank;
    blank.gram.reset(rank, rank);
    blank.mttkrp.reset(longest, rank);
    blank.values.reset(kFiberTile, kEntryTile);
    blank.filled.reset(tensor_.has_holes ? kFiberTile : 0, kEntryTile);
    blank.lines.reserve();
    workers_ = PerPart<Worker>(std::move(blank));
    if (tensor_.has_holes) point_.reset(rank, longest);
    equations_.gram.reset(rank, rank);
    equations_.mttkrp.reset(longest, rank);
  }

  Index batch_size(int mode) const override { return batch_.size(mode); }
  double step_work(int mode) const override { return 1.0 * batch_size(mode) * tensor_.shape[mode]; }
  double pass_work() const override { return tensor_.size(); }

  void draw_by_leverage() override {
    if (!resident_) {
      throw std::invalid_argument(
          "sampling='leverage' needs a dense tensor in memory; raise memory_limit to twice its "
          "size, or use sampling='uniform'");
    }
    batch_.draw_by_leverage();
  }

  void draw(int mode, Random& random) override {
    batch_.draw(mode, random);
    given_ = nullptr;
  }

  void take(int mode, const Index* fibers, const Block* values) override {
    batch_.take(mode, fibers);
    given_ = values;
  }

  void forget_factors() override {
    stale_mode_ = kAllModes;
    batch_.forget_factors();
  }

  const Equations& equations(const Factors& factors, const Factor& point,
                             const std::function<void(const Factor&)>& on_gram,
                             double on_gram_cost) override {
    batch_.settle(factors);
    select();
    const Index batch = batch_size(mode_);
    update_scales(factors);
    if (tensor_.has_holes) transpose_point(point);
    const double per_fiber = 2.0 * entries_.count * (padded<T>(rank_) + kReadCost);
    const int parts = team::parts_for(batch * (per_fiber + 1.0 * rank_ * rank_));
    team::run(parts, [&](int part) { sample_gram(factors, share(held_, part, parts), part); });
    if (tensor_.all_reduce) collect_gram(parts);

    // Part 0 takes as many fewer fibers as its work on H is worth.
    const double head_start = on_gram_cost * (std::is_same_v<T, float> ? 2 : 1) / per_fiber;
    const auto boundary = [&](int part) {
      const double total = held_ + std::min(head_start, 1.0 * held_ / std::max(parts - 1, 1));
      const double at = held_ - total * (parts - part) / parts;
      return part == 0 ? 0 : std::clamp<Index>(std::llround(at), 0, held_);
    };
    team::run(parts, [&](int part) {
      if (part == 0) {
        if (!tensor_.all_reduce) collect_gram(parts);
        if (on_gram) on_gram(equations_.gram);
      }
      partial_mttkrp({boundary(part), boundary(part + 1) - boundary(part)}, part);
    });
    collect_mttkrp(parts);
    equations_.fraction = batch_.fraction();
    return equations_;
  }

 private:
  static constexpr Index kFiberTile = 64;
  static constexpr Index kEntryTile = 384;
  static constexpr double kReadCost = 8;  // of an entry, in multiply-adds
  static constexpr bool kRescales = std::is_same_v<T, float>;
  static constexpr int kAllModes = -1;

  struct Worker {
    Matrix<T> gram, mttkrp, values, filled;
    LineList lines;
    bool has_mttkrp = false;
  };

  // Of a batch that all processes draw alike, each keeps the fibers that it holds.
  void select() {
    mode_ = batch_.mode();
    const Block& block = blocks_[mode_];
    if (given_ != nullptr) {
      entries_ = {0, tensor_.shape[mode_]};
    } else if (block.shape.empty()) {
      entries_ = {};
      batch_.keep([](const Index* /*fiber*/) { return false; });
    } else {
      entries_ = {block.origin[mode_], block.shape[mode_]};
      if (tensor_.all_reduce) {
        const FiberReader reader(block, mode_, 1);
        batch_.keep([&](const Index* fiber) { return reader.holds(fiber); });
      }
    }
    held_ = batch_.count();
  }

  // In float32, K's columns are divided by powers of two that keep them within range.
  void update_scales(const Factors& factors) {
    std::fill_n(scales_.row(0), rank_, 1.0);
    if constexpr (kRescales) {
      for (int m = 0; m < modes_; ++m) {
        double* norms = column_norms_.row(m);
        if (stale_mode_ == m || stale_mode_ == kAllModes) {
          squared_column_norms(factors[m], norms);
          for (Index r = 0; r < rank_; ++r) norms[r] = power_of_two_near(std::sqrt(norms[r]));
        }
        for (Index r = 0; m != mode_ && r < rank_; ++r) scales_(0, r) *= norms[r];
      }
      stale_mode_ = mode_;
    }
    for (Index r = 0; r < rank_; ++r) scales_(1, r) = 1 / scales_(0, r);
  }

  void transpose_point(const Factor& point) {
    point_.reset(rank_, entries_.count);
    for (Index i = 0; i < entries_.count; ++i) {
      for (Index r = 0; r < rank_; ++r) {
        point_(r, i) = static_cast<T>(point(entries_.first + i, r) * scales_(0, r) * gain_);
      }
    }
  }

  void sample_gram(const Factors& factors, Range fibers, int part) {
    batch_.multiply_out(factors, scales_.row(1), fibers,
                        khatri_rao_.view().row_range(fibers.first, fibers.count),
                        workers_[part].gram.view());
  }

  void collect_gram(int parts) {
    for (Index r = 0; r < rank_; ++r) {
      double* row = equations_.gram.row(r);
      std::fill_n(row, r + 1, 0.0);
      for (int part = 0; part < parts; ++part) {
        const T* term = workers_[part].gram.row(r);
        for (Index s = 0; s <= r; ++s) row[s] += term[s];
      }
      for (Index s = 0; kRescales && s <= r; ++s) row[s] *= scales_(0, r) * scales_(0, s);
    }
    mirror_lower(equations_.gram.view());
    if (!tensor_.all_reduce) return;
    // A fiber that runs through several processes is counted by the one where it starts.
    if (entries_.first > 0 || entries_.count == 0) equations_.gram.reset(rank_, rank_);
    tensor_.sum_over_processes(equations_.gram.data(), equations_.gram.size());
  }

  void partial_mttkrp(Range fibers, int part) {
    Worker& worker = workers_[part];
    worker.has_mttkrp = fibers.count > 0;
    const MatrixView<T> sums = worker.mttkrp.scratch(entries_.count, rank_);
    const FiberReader reader =
        given_ != nullptr ? FiberReader(*given_, 1, gain_ * tensor_.scale)
                          : FiberReader(blocks_[mode_], mode_, gain_ * layouts_[mode_]->scale);
    const auto location = [&](Index f) {
      return given_ != nullptr ? rows_in_order_.data() + 2 * f : batch_.fiber(f);
    };
    const Index along = even_tile(entries_.count, kEntryTile, 48);
    const bool in_place = fibers.count > 0 && !tensor_.has_holes && reader.in_place<T>();
    for (Index entry = 0; entry < entries_.count; entry += along) {
      const Range entries = Range{0, entries_.count}.piece(entry, along);
      // Each tile is fetched during the one before. The first has none, so it is kept small.
      for (Range tile = fibers.piece(fibers.first, kFiberTile / 4); tile.count > 0;) {
        const Range next = fibers.piece(tile.end(), std::min(2 * tile.count, kFiberTile));
        const auto weights = khatri_rao_.view().row_range(tile.first, tile.count);
        const auto out = sums.row_range(entries.first, entries.count);
        const bool adds = tile.first != fibers.first;
        const Lookahead ahead =
            reader.lookahead(location(next.first), next.count, entries, worker.lines);
        if (in_place) {
          const T* starts[kFiberTile];
          for (Index f = 0; f < tile.count; ++f)
            starts[f] = reader.start<T>(location(tile.first + f), entries.first);
          kernels<T>().multiply({nullptr, 0, 0, weights.data, weights.stride, out.data, out.stride,
                                 out.rows, out.stride, tile.count, adds, ahead, starts});
        } else {
          MatrixView<T> values = worker.values.scratch(tile.count, entries.count);
          reader.read(location(tile.first), entries, values);
          if (tensor_.has_holes) values = fill_holes(values, tile, entries, worker);
          multiply(transposed(values), weights, out, adds ? Write::kAdd : Write::kOverwrite, ahead);
        }
        tile = next;
      }
      if (entry > 0) team::poll();
    }
  }

  MatrixView<T> fill_holes(MatrixView<T> values, Range fibers, Range entries,
                           Worker& worker) const {
    const MatrixView<T> filled = worker.filled.scratch(values.rows, values.cols);
    const auto weights = khatri_rao_.view().row_range(fibers.first, fibers.count);
    multiply(plain(weights), {point_.data() + entries.first, rank_, entries.count, point_.stride()},
             filled);
    for (Index f = 0; f < values.rows; ++f) {
      if (batch_.is_weighted()) {  // the model's values must be without the weights that K carries
        const auto undo = static_cast<T>(1 / batch_.weight(fibers.first + f));
        for (Index i = 0; i < filled.cols; ++i) filled(f, i) *= undo;
      }
      kernels<T>().impute(values.row(f), filled.row(f), {values.cols});
    }
    return filled;
  }

  void collect_mttkrp(int parts) {
    Factor& total = equations_.mttkrp;
    total.scratch(tensor_.shape[mode_], rank_);
    if (tensor_.all_reduce) total.reset(total.rows(), rank_);
    const Index width = total.stride();
    double* weights = scales_.row(1);
    for (Index r = 0; r < rank_; ++r) weights[r] = scales_(0, r) / gain_;
    const int adders = team::parts_for(16.0 * parts * entries_.count * width);
    team::run(adders, [&](int adder) {
      const Range rows = share(entries_.count, adder, adders, 6);
      for (Index i = rows.first; i < rows.end(); ++i) {
        double* row = total.row(entries_.first + i);
        std::fill_n(row, width, 0.0);
        for (int part = 0; part < parts; ++part) {
          if (!workers_[part].has_mttkrp) continue;
          kernels<T>().add_scaled_rows(workers_[part].mttkrp.row(i), width, ones_.data(), row, 1,
                                       width);
        }
        for (Index r = 0; kRescales && r < rank_; ++r) row[r] *= weights[r];
      }
    });
    tensor_.sum_over_processes(total.data(), total.size());
  }

  std::vector<std::shared_ptr<const Tensor>> layouts_;
  const Tensor& tensor_;
  int modes_;
  Index rank_;
  double gain_;
  bool resident_;
  FiberBatch batch_;
  std::vector<Block> blocks_;

  int mode_ = 0;
  std::vector<Index> rows_in_order_;  // (0, 0), (1, 0), ...: where given values lie
  const Block* given_ = nullptr;
  Index held_ = 0;  // fibers of the batch in this process
  Range entries_;   // of each fiber in this process

  Matrix<T> khatri_rao_;  // K, each row times its weight
  Matrix<T> point_;       // transposed and scaled
  Factor column_norms_;
  Factor scales_;  // row 0: what K's columns are divided by; row 1: scratch
  std::vector<T> ones_;
  int stale_mode_ = kAllModes;
  PerPart<Worker> workers_;
  Equations equations_;
};

}  // namespace

std::unique_ptr<SampledSource> SampledSource::make(
    std::vector<std::shared_ptr<const Tensor>> layouts, bool resident, Shape batch_sizes,
    Index rank, bool single) {
  if (single) {
    return std::make_unique<FiberBatches<float>>(std::move(layouts), resident,
                                                 std::move(batch_sizes), rank);
  }
  return std::make_unique<FiberBatches<double>>(std::move(layouts), resident,
                                                std::move(batch_sizes), rank);
}

}  // namespace ascpd
