// What a model has missed: its residual, and the strongest component in that.
#pragma once

#include <memory>

#include "sources/sweep_source.hpp"

namespace ascpd {

// The data of `source` times `gain`, less `model` times `coverage`.
struct Residual {
  std::shared_ptr<SweepSource> source;
  Factors model;
  double coverage = 1;
  double gain = 1;

  // Its MTTKRP with the trial factors.
  Factor contract(int mode, const Factors& trials) const {
    const Index rank = model[0].cols();
    Factor overlaps(rank, rank);
    Factor term(rank, rank);
    std::fill_n(overlaps.data(), overlaps.size(), coverage);
    for (int m = 0; m < static_cast<int>(model.size()); ++m) {
      if (m == mode) continue;
      multiply(transposed(model[m].view()), trials[m], term);
      for (Index at = 0; at < term.size(); ++at) overlaps.data()[at] *= term.data()[at];
    }
    Factor out(model[mode].rows(), rank);
    multiply(plain(model[mode].view()), overlaps, out);
    const double* own = source->equations(mode, trials, Phase::kFixed).mttkrp.data();
    for (Index at = 0; at < out.size(); ++at) out.data()[at] = gain * own[at] - out.data()[at];
    return out;
  }

  // A source contracts R columns at once, so R power iterations run side by side. They leave unit
  // columns in `trials`, and return the size of each trial's component.
  std::vector<double> iterate(Factors& trials, const std::vector<int>& order,
                              const std::vector<bool>& nonnegative, int rounds) const {
    std::vector<double> sizes(model[0].cols());
    for (Factor& trial : trials) trial.revision.renew();
    for (int round = 0; round < rounds; ++round) {
      for (const int mode : order) {
        Factor product = contract(mode, trials);
        // Until each mode has had a turn, those still to come have arbitrary signs.
        const bool may_flip = round == 0 && mode != order.back();
        for (Index r = 0; r < product.cols(); ++r) {
          sizes[r] = to_unit(product, r, nonnegative[mode], may_flip);
        }
        trials[mode] = std::move(product);
        trials[mode].revision.renew();
      }
    }
    return sizes;
  }

 private:
  // Makes column r the nearest unit column, and returns how far it reached that way.
  static double to_unit(Factor& product, Index r, bool nonnegative, bool may_flip) {
    Index highest = 0;
    double least = product(0, r);
    double squares[2] = {};  // of the positive entries, and of the negative
    for (Index i = 0; i < product.rows(); ++i) {
      const double value = product(i, r);
      if (value > product(highest, r)) highest = i;
      least = std::min(least, value);
      squares[0] += std::max(value, 0.0) * value;
      squares[1] += std::min(value, 0.0) * value;
    }
    const bool flips = nonnegative && may_flip && product(highest, r) < -least;
    const double size = std::sqrt(nonnegative ? squares[flips ? 1 : 0] : squares[0] + squares[1]);
    const double scale = size > 0 ? (flips ? -1 : 1) / size : 0;
    for (Index i = 0; i < product.rows(); ++i) {
      product(i, r) = nonnegative ? std::max(product(i, r) * scale, 0.0) : product(i, r) * scale;
    }
    // With nothing positive, the best unit column is one at the least negative entry.
    if (nonnegative && size == 0) product(highest, r) = 1;
    return size;
  }
};

}  // namespace ascpd
