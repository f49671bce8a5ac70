#ifdef _OPENMP
#include <omp.h>
#endif
#if defined(_OPENMP) && !defined(_WIN32)
#include <pthread.h>
#endif

#include <algorithm>
#include <string>
#include <vector>

#include "bindings/arrays.hpp"
#include "bindings/prox.hpp"
#include "kernels/dispatch.hpp"
#include "linalg/lapack.hpp"
#include "runtime/team.hpp"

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
}

// A forked child would wait for ever on GNU OpenMP's pool, whose threads it doesn't inherit.
// Ending the forking thread's pool first lets both processes start a new one. LLVM's runtime
// restarts by itself, but now and then hangs as it does, so there the child goes without.
void survive_forks() {
#if defined(_OPENMP) && !defined(_WIN32)
#ifdef __clang__
  pthread_atfork(nullptr, nullptr, [] { Team::without_threads = true; });
#else
  pthread_atfork([] { omp_pause_resource_all(omp_pause_soft); }, nullptr, nullptr);
#endif
#endif
}

// The cores that OpenMP binds a team's threads to, or none if it leaves them free.
std::vector<int> bound_cores() {
  std::vector<int> cores;
#ifdef _OPENMP
  const omp_proc_bind_t binding = omp_get_proc_bind();
  if (binding == omp_proc_bind_false) return cores;
  constexpr int kOnCallersPlace = 2;  // by value, since OpenMP 5.1 renamed it
  for (int place = 0; place < omp_get_num_places(); ++place) {
    if (binding == kOnCallersPlace && place != std::max(omp_get_place_num(), 0)) continue;
    const std::size_t known = cores.size();
    cores.resize(known + omp_get_place_num_procs(place));
    omp_get_place_proc_ids(place, cores.data() + known);
  }
#endif
  return cores;
}

}  // namespace
}  // namespace ascpd::bindings

PYBIND11_MODULE(_native, module) {
  using namespace ascpd::bindings;
  load_lapack();
  survive_forks();
  module.attr("instruction_set") = ascpd::instruction_set().name;
  module.def("bound_cores", &bound_cores);
  bind_prox(module);
  bind_tensor(module);
  bind_sources(module);
  bind_sparse(module);
  bind_entry_lines(module);
  bind_methods(module);
}
