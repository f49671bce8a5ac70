#include <omp.h>
#ifndef _WIN32
#include <pthread.h>
#endif

#include "bindings/arrays.hpp"
#include "runtime/team.hpp"

namespace ascpd::bindings {
namespace {

thread_local PyObject* poll_hook = nullptr;  // of this thread's innermost with_threads()

void interrupt() {
  with_gil([] {
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (poll_hook != nullptr && poll_hook != Py_None) py::handle{poll_hook}();
  });
}

// Python goes on running on this thread, which leads the region.
py::object with_threads(int threads, const py::function& work, const py::object& on_poll) {
  require(threads >= 1 && threads <= Crew::kMaxParts, "the number of threads is out of range");
  struct Hooked {
    ~Hooked() { poll_hook = outer; }
    PyObject* outer;
  };
  const Hooked hooked{std::exchange(poll_hook, on_poll.ptr())};
  team::delay_poll();
  py::object result;
  {
    const WithoutGil released;
    team::with_threads(threads, [&] { with_gil([&] { result = work(); }); });
  }
  return result;
}

// Those to which OpenMP binds threads, if it spreads them over its places.
std::vector<int> bound_cores() {
  const omp_proc_bind_t binding = omp_get_proc_bind();
  const bool spreads = binding == omp_proc_bind_true || binding == omp_proc_bind_close ||
                       binding == omp_proc_bind_spread;
  std::vector<int> cores;
  for (int place = 0; spreads && place < omp_get_num_places(); ++place) {
    const std::size_t known = cores.size();
    cores.resize(known + omp_get_place_num_procs(place));
    omp_get_place_proc_ids(place, cores.data() + known);
  }
  return cores;
}

Crew& crew() {
  require(team::crew() != nullptr, "jobs can be queued only inside with_threads()");
  return *team::crew();
}

// GCC's runtime would have a child wait for threads that it doesn't inherit. Ending them first lets
// both processes start new ones. LLVM's sees to that itself.
void survive_forks() {
#ifdef __clang__
  void (*const prepare)() = nullptr;
#else
  void (*const prepare)() = [] { omp_pause_resource_all(omp_pause_soft); };
#endif
#ifndef _WIN32
  pthread_atfork(prepare, nullptr, team::forget_crew);
#endif
}

}  // namespace

void bind_threads(py::module_& module) {
  using namespace py::literals;
  const auto released = py::call_guard<WithoutGil>();
  survive_forks();
  team::settings().interrupt = interrupt;
  module.def("with_threads", &with_threads, "threads"_a, "work"_a, "on_poll"_a = py::none());
  module.def("threads", &team::threads);
  module.def("limit_threads", [](int most) { team::settings().most_threads = most; });
  module.def("openmp_threads", &omp_get_max_threads);
  module.def("openmp_cores", &bound_cores);

  py::class_<Job, Crew::JobPointer>(module, "Job")
      .def(
          "run",
          [](Job& job) {
            while (job.step()) team::poll();
          },
          released)
      .def("submit", [](Crew::JobPointer job) { crew().submit(std::move(job)); })
      .def("check", [](const Job& job) {
        if (job.failure) std::rethrow_exception(job.failure);
      });
  module.def("collect_job", [](const Job* wanted) { return crew().collect(wanted); }, released);
  module.def("cancel_jobs", [] { crew().cancel(); }, released);
}

}  // namespace ascpd::bindings
