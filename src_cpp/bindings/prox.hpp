// Python's side of the constraints.
#pragma once

#include <pybind11/pybind11.h>

#include "prox/prox.hpp"

namespace ascpd::bindings {

void bind_prox(pybind11::module_& module);

// Converts an ascpd.constraints._prox_spec.ProxSpec, with the GIL held. The result may be copied,
// called and destroyed without the GIL; a custom function's exception leaves as
// pybind11::error_already_set.
ProxSpec to_prox_spec(pybind11::handle spec);

}  // namespace ascpd::bindings
