// The hot loops, as one table for each instruction set. A `width` is a padded row length.
//
// This header is compiled with AVX flags too, so it must hold no inline function: the linker
// could pick that copy for the whole program.
#pragma once

#include <cstddef>
#include <cstdint>

namespace ascpd {

using Index = std::ptrdiff_t;
constexpr int kMaxModes = 64;  // NumPy's limit

// Cache lines that a kernel requests while it computes, for the tile that comes next.
struct Lookahead {
  const char* const* lines;
  Index count;
};

// c (rows x width) = or += a (rows x depth, any strides) times b (depth x width). Nothing is
// packed, which is why this beats BLAS on a tensor that is read once against a thin factor.
template <class T>
struct Product {
  const T* a;
  Index a_row_stride;
  Index a_depth_stride;
  const T* b;
  Index b_stride;
  T* c;
  Index c_stride;
  Index rows;
  Index width;
  Index depth;
  bool accumulate;
  Lookahead lookahead;
  // If set, in place of `a`: where each of its columns starts, such as fibers left in the tensor.
  const T* const* a_columns = nullptr;
};

// Of a tile of entries, and of those of the same size that go with it. Without strides, it is a
// run.
struct Extent {
  Index columns;
  Index rows = 1;
  Index data_stride = 0;
  Index out_stride = 0;
  Index weight_stride = 0;
  Lookahead lookahead = {};
};

struct Summary {
  double energy;   // sum of squares, NaN left out
  double largest;  // magnitude
  double missing;  // count of NaN
};

// Coordinate descent on ½ dᵀ gram d − descentᵀ d within [lower, upper], for `lanes` independent
// rows at once. The arrays are rank x lanes, and `gram` has a unit diagonal.
struct CoordinateDescent {
  const float* gram;
  Index gram_stride;
  float* descent;
  float* lower;
  float* upper;
  float* step;        // d, zero on entry
  const int* orders;  // max_sweeps permutations of the columns
  Index rank;
  Index lanes;  // a multiple of kDescentGrain, at most kDescentLanes
  int max_sweeps;
  float tolerance;  // on a sweep's squared change, relative to the first's
  // If set, in place of `gram`: each lane's own lower triangle, row by row, with any diagonal.
  const float* row_grams = nullptr;
};
constexpr Index kDescentGrain = 16;
constexpr Index kDescentLanes = 96;

// One of each for every column. Those of the padding are 0.
struct Bounds {
  const double* lower;
  const double* upper;
};

// The rows that go into such lanes, in which column r is taken times norms[r]. Where that is 0, the
// column is only brought within its bounds.
struct BoundedRows {
  double* values;
  const double* gradient;
  Index count;
  Index width;
  Bounds bounds;
  const double* norms;
  const double* inverse_norms;
};

struct FactorKernels {
  // Adds up each column's entries and their squares, by the rows' weights unless those are null.
  void (*add_moments)(const double* values, const double* weights, double* sums, double* squares,
                      Index rows, Index width);
  // last <- next, and next moves on by `beta` times their difference, as far as the bounds.
  void (*extrapolate)(double beta, Bounds, double* next, double* last, Index rows, Index width);
  // About the longest step that a row may need, for its gradient or to get within the bounds.
  double (*reach)(const BoundedRows&);
  // Sets the descent's four arrays, each `width` x lanes, in that unit.
  void (*fill_lanes)(const BoundedRows&, double unit, const CoordinateDescent&);
  void (*descend)(const CoordinateDescent&);
  void (*take_steps)(const BoundedRows&, double unit, const CoordinateDescent&);
};

constexpr Index kRunBytes = 64;  // of the runs of entries that are tested for holes together

template <class T>
struct Kernels {
  void (*multiply)(const Product<T>&);
  // out[j] = in[j] * weights
  void (*scale_rows)(const T* in, const T* weights, T* out, Index rows, Index width);
  // sums[j] += in[j] * weights
  void (*add_scaled_rows)(const T* in, Index in_stride, const T* weights, double* sums, Index rows,
                          Index width);
  // out[j] = in[j] * weights, padded for T, with 0 for what is below `least`
  void (*narrow_rows)(const double* in, const double* weights, double least, T* out, Index rows,
                      Index width);
  // sums += weights * Σ_j left[j] * right[j]
  void (*add_column_dots)(const T* left, const T* right, const T* weights, double* sums, Index rows,
                          Index width);
  // out[j] = weights * Π_m factors[m][indices[j * index_stride + modes[m]]]
  void (*khatri_rao_rows)(const double* const* factors, const int* modes, int mode_count,
                          const Index* indices, Index index_stride, const double* weights, T* out,
                          Index out_stride, Index rows, Index width);
  // out = gain * in, for the types that measurements mostly come in
  template <class Source>
  using Conversion = void (*)(const Source* in, double gain, T* out, Index count);
  Conversion<double> from_double;
  Conversion<float> from_float;
  Conversion<std::uint8_t> from_uint8;
  Conversion<std::uint16_t> from_uint16;
  Conversion<std::int16_t> from_int16;
  void (*summarize)(const T* data, Index count, Summary& total);
  // Σ (data − model)², NaN in data left out. The model is lost.
  double (*squared_distance)(const T* data, T* model, Extent);
  // model <- data, where data is not NaN. Returns the sum of squares of the entries kept.
  double (*impute)(const T* data, T* model, Extent);
  // How many runs of kRunBytes may hold a NaN.
  Index (*count_gappy_runs)(const T* data, Index count);
  // out <- data, with the entries of left × right for NaN. Returns their sum of squares.
  double (*patch)(const T* data, const T* left, const T* right, Index right_stride, Index depth,
                  T* out, Index count);
  // Adds 1 to `counts` where data is NaN, and returns how often.
  Index (*count_holes)(const T* data, T* counts, Index count);
  // out <- 0 for NaN; otherwise 1 if `indicator`, else the value
  void (*fill_holes)(const T* data, bool indicator, T* out, Extent);
  // values <- NaN where the flag is set, or if not `marks_missing`, where it is not
  void (*apply_flags)(const char* flags, bool marks_missing, T* values, Index count);
};

struct InstructionSet {
  const char* name;
  Kernels<float> single;
  Kernels<double> full;
  FactorKernels factors;
};

extern const InstructionSet kPortableKernels;
extern const InstructionSet kAvx2Kernels;
extern const InstructionSet kAvx512Kernels;

}  // namespace ascpd
