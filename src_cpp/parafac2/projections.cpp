#include "parafac2/projections.hpp"

#include "kernels/slice_kernels.hpp"

namespace ascpd {
namespace {

const SliceKernels& chosen_kernels() {
  static const SliceKernels& chosen = slice_kernels(instruction_set());
  return chosen;
}

}  // namespace

void factor_qr(ConstView tall, Factor& columns, View triangle) {
  constexpr Index kBlock = 64;
  const View out = columns.scratch(tall.cols, tall.rows);
  for (Index first = 0; first < tall.rows; first += kBlock) {
    const Index end = std::min(first + kBlock, tall.rows);
    for (Index r = 0; r < tall.cols; ++r) {
      for (Index i = first; i < end; ++i) out(r, i) = tall(i, r);
    }
  }
  for (Index r = 0; r < tall.cols; ++r) std::fill(out.row(r) + out.cols, out.row(r + 1), 0.0);
  chosen_kernels().orthonormalize(out.data, out.cols, out.stride, out.rows, triangle.data,
                                  triangle.stride);
}

Projections::Projections(std::vector<Index> starts, Index rank)
    : starts_(std::move(starts)), rank_(rank), height_(rank), bases_(count()), least_scores_(rank) {
  constexpr Index kSpareRows = 12;  // with more, a QR first is cheaper
  Index longest = rank;
  for (Index k = 0; k < count(); ++k) longest = std::max(longest, length(k));
  if (longest <= rank + kSpareRows) height_ = longest;
  polars_.reset(count() * height_, rank);
  projected_.reset(count() * rank, rank);
  const Index lanes = chosen_kernels().lanes;
  rotations_.resize(round_up(count(), lanes) * rank * rank);
  for (Index column = 0; column < ceil_div(count(), lanes) * rank; ++column) {
    std::fill_n(&rotations_[(column * rank + column % rank) * lanes], lanes, 1.0);
  }
}

bool Projections::has_short_slices() const {
  for (Index k = 0; k < count(); ++k) {
    if (length(k) < rank_) return true;
  }
  return false;
}

ConstView Projections::reduced(Index k, const Factor& products) const {
  return is_tall(k) ? triangles_.view().row_range(k * rank_, rank_)
                    : products.view().row_range(starts_[k], length(k));
}

// Calls work(k, worker). A slice goes to the part that holds its middle row.
template <class Work>
void Projections::for_slices(const Work& work) {
  const int parts = team::parts_for(4.0 * starts_.back() * rank_ * (rank_ + 8));
  team::run(parts, [&](int part) {
    const Range mine = share(starts_.back(), part, parts);
    for (Index k = 0; k < count(); ++k) {
      const Index middle = starts_[k] + length(k) / 2;
      if (middle < mine.first || middle >= mine.end()) continue;
      work(k, workers_[part]);
      if (length(k) > 1024) team::poll();
    }
  });
}

// A score of 0 leaves its component's direction open. A trace of one picks the direction in which
// the score gains most, and without that it would often stay at 0.
void Projections::set_least_scores(const Factors& factors) {
  constexpr double kTrace = 1e-9;
  std::vector<double> mixing(rank_);
  squared_column_norms(factors[kMixing], mixing.data());
  squared_column_norms(factors[kScores], least_scores_.data());
  double largest = 0;
  for (Index r = 0; r < rank_; ++r) largest = std::max(largest, least_scores_[r] * mixing[r]);
  for (Index r = 0; r < rank_; ++r) {
    double& least = least_scores_[r];
    if (least == 0 && std::isnormal(largest / mixing[r])) least = largest / mixing[r];
    least = kTrace * std::sqrt(least / count());
  }
}

void Projections::fit(const Factor& products, const Factors& factors) {
  set_least_scores(factors);
  if (height_ == rank_) {
    triangles_.reset(count() * rank_, rank_);
    for_slices([&](Index k, Worker&) {
      if (!is_tall(k)) return;
      factor_qr(products.view().row_range(starts_[k], length(k)), bases_[k],
                triangles_.view().row_range(k * rank_, rank_));
    });
  }
  const Index groups = ceil_div(count(), chosen_kernels().lanes);
  const int parts = team::parts_for(40.0 * count() * rank_ * rank_ * (height_ + 16));
  team::run(parts, [&](int part) {
    const Range mine = share(groups, part, parts);
    for (Index group = mine.first; group < mine.end(); ++group) {
      fit_group(group, products, factors, workers_[part]);
      if (group % 64 == 63) team::poll();
    }
  });
}

void Projections::fit_group(Index group, const Factor& products, const Factors& factors,
                            Worker& worker) {
  const Index lanes = chosen_kernels().lanes;
  const Range slices = Range{0, count()}.piece(group * lanes, lanes);
  worker.lanes.assign(height_ * rank_ * lanes, 0.0);
  worker.scratch.resize(worker.lanes.size());
  worker.square.reset(rank_, rank_);
  for (Index k = slices.first; k < slices.end(); ++k) {
    for (Index r = 0; r < rank_; ++r) {
      const double given = factors[kScores](k, r);
      const double score = given == 0 ? least_scores_[r] : given;
      for (Index s = 0; s < rank_; ++s) worker.square(r, s) = score * factors[kMixing](s, r);
    }
    const ConstView z = reduced(k, products);
    const View target = worker.block.scratch(z.rows, rank_);
    multiply(plain(z), worker.square, target);
    double largest = 0;
    for (Index at = 0; at < worker.block.size(); ++at) {
      largest = std::max(largest, std::abs(target.data[at]));
    }
    const double gain = std::isnormal(largest) ? 1 / largest : 0;
    double* lane = &worker.lanes[k - slices.first];
    for (Index r = 0; r < rank_; ++r) {
      for (Index i = 0; i < z.rows; ++i) lane[(r * height_ + i) * lanes] = gain * target(i, r);
    }
  }
  chosen_kernels().polar(worker.lanes.data(), &rotations_[group * lanes * rank_ * rank_],
                         worker.scratch.data(), height_, rank_);
  for (Index k = slices.first; k < slices.end(); ++k) {
    const ConstView z = reduced(k, products);
    const View polar = polars_.view().row_range(k * height_, z.rows);
    const double* lane = &worker.lanes[k - slices.first];
    for (Index r = 0; r < rank_; ++r) {
      for (Index i = 0; i < z.rows; ++i) polar(i, r) = lane[(r * height_ + i) * lanes];
    }
    multiply(transposed(polar), z, projected_.view().row_range(k * rank_, rank_));
  }
}

void Projections::contract(int mode, const Factors& factors, Factor& mttkrp) const {
  mttkrp.reset(factors[mode].rows(), rank_);
  for (Index k = 0; k < count(); ++k) {
    for (Index i = 0; i < rank_; ++i) {
      const double* projected = projected_.row(k * rank_ + i);
      const double* other = mode == kScores ? factors[kMixing].row(i) : factors[kScores].row(k);
      double* sum = mttkrp.row(mode == kScores ? k : i);
      for (Index r = 0; r < rank_; ++r) sum[r] += projected[r] * other[r];
    }
  }
}

void Projections::expand(const Factors& factors, bool scored, Factor& stack) {
  const View out = stack.scratch(starts_.back(), rank_);
  for_slices([&](Index k, Worker& worker) {
    worker.square = factors[kMixing];
    if (scored) scale_columns(worker.square, factors[kScores].row(k));
    const View rows = out.row_range(starts_[k], length(k));
    const View small = is_tall(k) ? worker.block.scratch(rank_, rank_) : rows;
    multiply(plain(polars_.view().row_range(k * height_, small.rows)), worker.square, small);
    if (is_tall(k)) multiply(transposed(bases_[k].view()), small, rows);
  });
}

}  // namespace ascpd
