// Solves and inverts the matrices that the rows of a factor pack, a few rows at a time.
#pragma once

#include "kernels/dispatch.hpp"
#include "kernels/packed_kernels.hpp"
#include "runtime/team.hpp"

namespace ascpd {

// See packed_kernels.hpp. `rows` are at most kPackedLanes.
class PackedLanes {
 public:
  explicit PackedLanes(Index order)
      : order_(order), scratch_(order * (order + 7) / 2, kPackedLanes) {}

  void invert(const Factor& packed, Range rows, double gain, const double* shift, Factor& inverses,
              double* log_determinants) {
    packed_kernels(instruction_set())
        .invert(matrices(packed, rows), gain, shift, inverses.row(rows.first), log_determinants);
  }

  void step(const Factor& packed, Range rows, Damping damping, const Factor& targets,
            Factor& factor) {
    packed_kernels(instruction_set())
        .step(matrices(packed, rows), damping, targets.row(rows.first), factor.row(rows.first),
              factor.stride());
  }

 private:
  PackedMatrices matrices(const Factor& packed, Range rows) {
    return {packed.row(rows.first), packed.stride(), rows.count, order_, scratch_.data()};
  }

  Index order_;
  Factor scratch_;
};

}  // namespace ascpd
