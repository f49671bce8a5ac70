// Matrices that share their columns, stacked on one another, and products with the stack.
#pragma once

#include <memory>
#include <vector>

#include "kernels/slice_kernels.hpp"
#include "linalg/dense.hpp"

namespace ascpd {

// It never changes, so any number of descents may share it.
struct Slices {
  std::vector<Index> starts;  // of each slice's rows, and the end of the last
  Index width = 0;            // of the stored rows
  // Row by row: every entry, with zeros in the holes, or else those of `listed`.
  const double* values = nullptr;
  RowPattern listed;
  RowPattern holes;
  Factor basis;          // if it has rows, the stored ones are coordinates in its columns
  double energy = 0;     // of the data's observed entries
  bool is_exact = true;  // whether a model's error here is its error on the data
  std::shared_ptr<void> owner;

  Index count() const { return static_cast<Index>(starts.size()) - 1; }
  Index rows() const { return starts.back(); }
  Index columns() const { return basis.rows() > 0 ? basis.rows() : width; }
  Index hole_count() const { return holes.starts != nullptr ? holes.starts[rows()] : 0; }
};

// The stack X, with one descent's own values in its holes.
class FilledSlices {
 public:
  FilledSlices(std::shared_ptr<const Slices> slices, std::vector<double> fill);

  const Slices& slices() const { return *slices_; }
  const std::vector<double>& fill() const { return fill_; }
  double energy() const { return energy_; }

  // tall = X wide
  void times(const Factor& wide, Factor& tall);
  // wide = Xᵀ tall
  void transposed_times(const Factor& tall, Factor& wide);
  // The holes take the values of tall wideᵀ.
  void refill(const Factor& tall, const Factor& wide);

 private:
  int parts(Index rank) const;
  template <class Work>
  void for_blocks(Index rank, const Work& work) const;
  void measure();

  std::shared_ptr<const Slices> slices_;
  std::vector<double> fill_;
  double energy_ = 0;
  Factor coordinates_;
  Factors sums_;  // one for each part
};

}  // namespace ascpd
