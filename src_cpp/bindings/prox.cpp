#include "bindings/prox.hpp"

#include <cmath>
#include <string>
#include <utility>

#include "bindings/arrays.hpp"
#include "bindings/gil.hpp"
#include "prox/vector_ops.hpp"

namespace ascpd::bindings {
namespace {

using Array = Dense<double>;

template <class... Arguments>
std::string format(const char* pattern, Arguments&&... arguments) {
  return py::str(pattern).format(std::forward<Arguments>(arguments)...);
}

// `returned` as float64, if it is made of real numbers.
Array to_real_array(const py::object& returned, const char* function, const char* wanted) {
  const py::array array = py::array::ensure(returned);
  if (array && std::string("biuf").find(array.dtype().kind()) != std::string::npos) {
    return Array(array);
  }
  const py::object given = py::isinstance<py::array>(returned)
                               ? py::object(array.dtype())
                               : py::object(py::type::of(returned).attr("__name__"));
  throw py::type_error(format("Custom's {} must return {}, got {}", function, wanted, given));
}

void call_prox(const py::object& function, View factor, double step) {
  const Array result =
      to_real_array(function(to_array(factor), step), "prox", "a matrix of real numbers");
  if (result.ndim() != 2 || result.shape(0) != factor.rows || result.shape(1) != factor.cols) {
    throw py::value_error(format("Custom's prox must return the shape it is given, {}, got {}",
                                 py::make_tuple(factor.rows, factor.cols), result.attr("shape")));
  }
  if (!prox::all_finite(result.data(), result.size())) {
    throw py::value_error(
        format("Custom's prox must return finite numbers, got NaN or infinity at step {}", step));
  }
  copy_rows(view_of(result), factor);
}

double call_penalty(const py::object& function, ConstView factor) {
  const Array result = to_real_array(function(to_array(factor)), "penalty", "a real number");
  if (result.size() != 1 || !std::isfinite(*result.data())) {
    throw py::value_error(format("Custom's penalty must return one finite number, got {}", result));
  }
  return *result.data();
}

py::array apply_prox(py::handle spec, const Array& matrix, double step) {
  Factor factor = to_matrix(matrix);
  if (!(step >= 0)) throw py::value_error(format("step must be at least 0, got {}", step));
  const auto prox = make_prox(to_prox_spec(spec), factor.rows(), factor.cols());
  {
    const WithoutGil released;
    prox->apply(factor, step);
  }
  return to_array(factor);
}

double prox_penalty(py::handle spec, const Array& matrix) {
  const ConstView given = view_of(matrix);
  return make_prox(to_prox_spec(spec), given.rows, given.cols)->penalty(given);
}

}  // namespace

ProxSpec to_prox_spec(py::handle spec) {
  ProxSpec converted;
  converted.name = spec.attr("name").cast<std::string>();
  for (const auto& [key, value] : py::dict(spec.attr("parameters"))) {
    converted.parameters[key.cast<std::string>()] = value.cast<double>();
  }
  for (const py::handle position : spec.attr("positions")) {
    converted.positions.push_back(position.cast<double>());
  }
  if (py::object function = spec.attr("prox"); !function.is_none()) {
    converted.custom = [held = hold(std::move(function))](View factor, double step) {
      with_gil([&] { call_prox(*held, factor, step); });
    };
  }
  if (py::object function = spec.attr("penalty"); !function.is_none()) {
    converted.custom_penalty = [held = hold(std::move(function))](ConstView factor) {
      return with_gil([&] { return call_penalty(*held, factor); });
    };
  }
  return converted;
}

void bind_prox(py::module_& module) {
  module.def("apply_prox", &apply_prox, py::arg("spec"), py::arg("matrix"), py::arg("step"),
             "Return argmin g(A) + |A - matrix|^2 / (2 step) as a new matrix.");
  module.def("prox_penalty", &prox_penalty, py::arg("spec"), py::arg("matrix"),
             "Return g at a feasible matrix.");
}

}  // namespace ascpd::bindings
