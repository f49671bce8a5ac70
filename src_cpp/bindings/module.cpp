#include <string>

#include "bindings/arrays.hpp"
#include "bindings/prox.hpp"
#include "kernels/dispatch.hpp"
#include "linalg/lapack.hpp"

namespace ascpd::bindings {
namespace {

// SciPy can be built with 64-bit LAPACK integers, and need not be the one that we were built with.
// Cython names each routine's capsule after its C signature.
void require_32_bit_lapack() {
  const py::object routines =
      py::module_::import("scipy.linalg.cython_lapack").attr("__pyx_capi__");
  const std::string signature = routines["dpotrf"].cast<py::capsule>().name();
  if (signature.rfind("void (char *, int *,", 0) == 0) return;
  throw py::import_error(
      "ascpd needs a SciPy whose cython_lapack takes 32-bit integers, but this one's dpotrf is '" +
      signature + "'. Install SciPy's wheel from PyPI, or build it with -Dcython-blas-abi=lp64.");
}

void load_lapack() {
  require_32_bit_lapack();
  const auto table = py::module_::import("ascpd._lapack").attr("routines")().cast<py::dict>();
  const auto fill = [&](auto& routine, const char* name) {
    routine = reinterpret_cast<std::remove_reference_t<decltype(routine)>>(
        table[name].cast<py::capsule>().get_pointer());
  };
  fill(lapack().dsytrd, "dsytrd");
  fill(lapack().dstebz, "dstebz");
  fill(lapack().dgejsv, "dgejsv");
  fill(lapack().dpotrf, "dpotrf");
  fill(lapack().dtrtri, "dtrtri");
  fill(lapack().dsyev, "dsyev");
}

}  // namespace
}  // namespace ascpd::bindings

PYBIND11_MODULE(_native, module) {
  using namespace ascpd::bindings;
  load_lapack();
  module.attr("instruction_set") = ascpd::instruction_set().name;
  bind_threads(module);
  bind_prox(module);
  bind_tensor(module);
  bind_sources(module);
  bind_sparse(module);
  bind_losses(module);
  bind_entry_lines(module);
  bind_matrix_lines(module);
  bind_methods(module);
  bind_parafac2(module);
}
