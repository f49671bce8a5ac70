// Random problems, and their plain evaluation.
#pragma once

#include <omp.h>

#include <algorithm>
#include <cmath>
#include <memory>
#include <numeric>
#include <vector>

#include "runtime/random.hpp"
#include "tensor/tensor.hpp"

namespace helpers {

using namespace ascpd;

inline double uniform(double low = 0, double high = 1) {
  static Random random(7);
  return low + (high - low) * static_cast<double>(random.below(1 << 30)) / (1 << 30);
}

inline Factor random_factor(Index rows, Index cols) {
  Factor factor(rows, cols);
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < cols; ++j) factor(i, j) = uniform();
  }
  return factor;
}

inline Factors random_factors(const Shape& shape, Index rank) {
  Factors factors;
  for (const Index length : shape) factors.push_back(random_factor(length, rank));
  return factors;
}

// left rightᵀ
inline Factor times_transposed(const Factor& left, const Factor& right) {
  Factor product(left.rows(), right.rows());
  for (Index i = 0; i < left.rows(); ++i) {
    for (Index j = 0; j < right.rows(); ++j) {
      for (Index k = 0; k < left.cols(); ++k) product(i, j) += left(i, k) * right(j, k);
    }
  }
  return product;
}

inline Factor random_gram(Index order, Index samples) {
  const Factor root = random_factor(order, samples);
  return times_transposed(root, root);
}

// Calls visit(position in C order, index) for each entry.
template <class Visit>
void for_each_entry(const Shape& shape, const Visit& visit) {
  Shape index(shape.size());
  for (Index at = 0;; ++at) {
    visit(at, index);
    int m = static_cast<int>(shape.size()) - 1;
    for (; m >= 0 && ++index[m] == shape[m]; --m) index[m] = 0;
    if (m < 0) return;
  }
}

// Component r at `index`, without the factor of mode `skipped`.
inline double component(const Factors& factors, const Shape& index, Index r, int skipped = -1) {
  double product = 1;
  for (int m = 0; m < static_cast<int>(index.size()); ++m) {
    if (m != skipped) product *= factors[m](index[m], r);
  }
  return product;
}

inline double model_entry(const Factors& factors, const Shape& index) {
  double sum = 0;
  for (Index r = 0; r < factors[0].cols(); ++r) sum += component(factors, index, r);
  return sum;
}

// An exactly low-rank tensor in C order, with the share `missing` of its entries NaN.
struct Example {
  Example(const Shape& shape, Index rank, int threads, double missing = 0) {
    const Factors truth = random_factors(shape, rank);
    for_each_entry(shape, [&](Index, const Shape& index) {
      values.push_back(uniform() < missing ? std::nan("") : model_entry(truth, index));
      if (!std::isnan(values.back())) tensor->energy += values.back() * values.back();
    });
    Shape strides(shape.size(), sizeof(double));
    for (std::size_t m = shape.size() - 1; m > 0; --m) strides[m - 1] = strides[m] * shape[m];
    const Block block{Shape(shape.size()),
                      shape,
                      {reinterpret_cast<const char*>(values.data()), {}, strides},
                      {}};
    tensor->shape = tensor->block_shape = shape;
    tensor->order.resize(shape.size());
    std::iota(tensor->order.begin(), tensor->order.end(), 0);
    omp_set_num_threads(threads);
    tensor->has_holes = missing > 0;
    tensor->for_each_block = [block](const Tensor::Visitor& visit) { visit(block); };
  }

  double squared_error(const Factors& factors) const {
    double total = 0;
    for_each_entry(tensor->shape, [&](Index at, const Shape& index) {
      if (!std::isnan(values[at])) total += std::pow(values[at] - model_entry(factors, index), 2);
    });
    return total;
  }

  std::vector<double> values;
  std::shared_ptr<Tensor> tensor = std::make_shared<Tensor>();
};

}  // namespace helpers
