#include "parafac2/slices.hpp"

#include <numeric>

namespace ascpd {
namespace {

ConstView dense_rows(const Slices& slices, Range rows) {
  return {slices.values + rows.first * slices.width, rows.count, slices.width, slices.width};
}

}  // namespace

FilledSlices::FilledSlices(std::shared_ptr<const Slices> slices, std::vector<double> fill)
    : slices_(std::move(slices)), fill_(std::move(fill)) {
  measure();
}

void FilledSlices::measure() {
  energy_ = slices_->energy + std::transform_reduce(fill_.begin(), fill_.end(), fill_.begin(), 0.0);
}

int FilledSlices::parts(Index rank) const {
  const Slices& x = *slices_;
  const Index entries = x.listed.starts != nullptr ? x.listed.starts[x.rows()] : x.rows() * x.width;
  return team::parts_for(2.0 * static_cast<double>(entries + x.hole_count()) * rank);
}

// Calls work(part, rows) for blocks of rows.
template <class Work>
void FilledSlices::for_blocks(Index rank, const Work& work) const {
  constexpr Index kBlock = 768;
  const int count = parts(rank);
  team::run(count, [&](int part) {
    const Range mine = share(slices_->rows(), part, count, 6);
    for (Index first = mine.first; first < mine.end(); first += kBlock) {
      work(part, mine.piece(first, kBlock));
      if (first > mine.first) team::poll();
    }
  });
}

void FilledSlices::times(const Factor& wide, Factor& tall) {
  const Slices& x = *slices_;
  const SliceKernels& kernels = slice_kernels(instruction_set());
  const Index rank = wide.cols();
  if (x.basis.rows() > 0) {
    multiply(transposed(x.basis.view()), wide, coordinates_.scratch(x.width, rank));
  }
  const Factor& right = x.basis.rows() > 0 ? coordinates_ : wide;
  const View out = tall.scratch(x.rows(), rank);
  for_blocks(rank, [&](int, Range rows) {
    if (x.listed.starts == nullptr) {
      multiply(plain(dense_rows(x, rows)), right, out.row_range(rows.first, rows.count));
    } else {
      std::fill_n(out.row(rows.first), rows.count * out.stride, 0.0);
      kernels.gather({x.listed, rows.first, rows.end(), out.stride}, x.values, right.data(),
                     out.data);
    }
    if (fill_.empty()) return;
    kernels.gather({x.holes, rows.first, rows.end(), out.stride}, fill_.data(), right.data(),
                   out.data);
  });
}

void FilledSlices::transposed_times(const Factor& tall, Factor& wide) {
  const Slices& x = *slices_;
  const SliceKernels& kernels = slice_kernels(instruction_set());
  const Index rank = tall.cols();
  sums_.resize(parts(rank));
  for (Factor& sum : sums_) sum.reset(x.width, rank);
  for_blocks(rank, [&](int part, Range rows) {
    Factor& sum = sums_[part];
    if (x.listed.starts == nullptr) {
      // Few rows at a time, since the product reads down the columns.
      constexpr Index kDepth = 32;
      for (Index first = rows.first; first < rows.end(); first += kDepth) {
        const Range few = rows.piece(first, kDepth);
        multiply(transposed(dense_rows(x, few)), tall.view().row_range(first, few.count), sum,
                 Write::kAdd);
      }
    } else {
      kernels.scatter({x.listed, rows.first, rows.end(), sum.stride()}, x.values, tall.data(),
                      sum.data());
    }
    if (fill_.empty()) return;
    kernels.scatter({x.holes, rows.first, rows.end(), sum.stride()}, fill_.data(), tall.data(),
                    sum.data());
  });
  Factor& total = sums_[0];
  for (std::size_t part = 1; part < sums_.size(); ++part) {
    for (Index at = 0; at < total.size(); ++at) total.data()[at] += sums_[part].data()[at];
  }
  if (x.basis.rows() > 0) {
    multiply_in_parts(plain(x.basis.view()), total, wide.scratch(x.basis.rows(), rank));
  } else {
    std::swap(total, wide);
  }
}

void FilledSlices::refill(const Factor& tall, const Factor& wide) {
  if (fill_.empty()) return;
  const SliceKernels& kernels = slice_kernels(instruction_set());
  for_blocks(tall.cols(), [&](int, Range rows) {
    kernels.evaluate({slices_->holes, rows.first, rows.end(), tall.stride()}, tall.data(),
                     wide.data(), fill_.data());
  });
  measure();
}

}  // namespace ascpd
