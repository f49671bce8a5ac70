// NumPy arrays to and from the core's types. All of it needs the GIL.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <functional>
#include <string>
#include <vector>

#include "bindings/gil.hpp"
#include "linalg/matrix.hpp"
#include "tensor/array.hpp"

namespace ascpd::bindings {

namespace py = pybind11;

template <class T>
using Dense = py::array_t<T, py::array::c_style | py::array::forcecast>;

void bind_threads(py::module_& module);
void bind_tensor(py::module_& module);
void bind_sources(py::module_& module);
void bind_sparse(py::module_& module);
void bind_losses(py::module_& module);
void bind_entry_lines(py::module_& module);
void bind_matrix_lines(py::module_& module);
void bind_methods(py::module_& module);
void bind_parafac2(py::module_& module);

inline void require(bool holds, const char* message) {
  if (!holds) throw py::value_error(message);
}

// From a function that sums an array over all processes in place, or None.
inline std::function<void(double*, Index)> to_all_reduce(const py::object& function) {
  if (function.is_none()) return {};
  return [reduce = hold(function)](double* values, Index count) {
    with_gil([&] { (*reduce)(py::array_t<double>(count, values, py::capsule(values))); });
  };
}

inline StridedArray to_strided(const py::array& array) {
  const py::dtype type = array.dtype();
  return {static_cast<const char*>(array.data()),
          {type.kind(), static_cast<int>(type.itemsize()), !type.attr("isnative").cast<bool>()},
          Shape(array.strides(), array.strides() + array.ndim())};
}

inline Block to_block(const py::array& values) {
  return {Shape(values.ndim()),
          Shape(values.shape(), values.shape() + values.ndim()),
          to_strided(values),
          {}};
}

template <class From, class To>
void copy_rows(MatrixView<From> from, MatrixView<To> to) {
  for (Index i = 0; i < from.rows; ++i) std::copy_n(from.row(i), from.cols, to.row(i));
}

template <class T>
MatrixView<const T> view_of(const Dense<T>& matrix) {
  if (matrix.ndim() != 2) {
    throw py::value_error("matrix must have 2 dimensions, got " + std::to_string(matrix.ndim()));
  }
  return {matrix.data(), matrix.shape(0), matrix.shape(1), matrix.shape(1)};
}

template <class T>
Matrix<T> to_matrix(const Dense<T>& array) {
  const MatrixView<const T> given = view_of(array);
  Matrix<T> matrix(given.rows, given.cols);
  copy_rows(given, matrix.view());
  return matrix;
}

inline py::array to_array(ConstView matrix) {
  py::array_t<double> array({matrix.rows, matrix.cols});
  copy_rows(matrix, View{array.mutable_data(), matrix.rows, matrix.cols, matrix.cols});
  return array;
}

using Arrays = std::vector<Dense<double>>;

inline Factors to_matrices(const Arrays& arrays) {
  Factors matrices;
  for (const auto& array : arrays) matrices.push_back(to_matrix(array));
  return matrices;
}

inline Factors to_factors(const Arrays& arrays, const Shape& shape, Index rank = 0) {
  Factors factors = to_matrices(arrays);
  require(factors.size() == shape.size(), "expected one factor a mode");
  if (rank == 0) rank = factors[0].cols();
  for (std::size_t mode = 0; mode < shape.size(); ++mode) {
    require(factors[mode].rows() == shape[mode] && factors[mode].cols() == rank && rank > 0,
            "a factor has the wrong shape");
  }
  return factors;
}

inline py::list to_arrays(const Factors& factors) {
  py::list arrays;
  for (const Factor& factor : factors) arrays.append(to_array(factor));
  return arrays;
}

}  // namespace ascpd::bindings
