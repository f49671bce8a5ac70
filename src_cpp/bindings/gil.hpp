// Letting go of the GIL, and calling Python from the core.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <exception>
#include <memory>
#include <thread>
#include <utility>

namespace ascpd::bindings {

namespace py = pybind11;

// At exit, Python before 3.14 ends a daemon thread that asks for the GIL. With glibc that unwinds
// the stack, which aborts the process at the first destructor or parallel part that it meets.
// Such a thread sleeps here instead, as it does in later versions.
template <class Work>
auto sleeping_at_exit(const Work& work) {
  try {
    return work();
  } catch (const std::exception&) {
    throw;
  } catch (...) {
    while (true) std::this_thread::sleep_for(std::chrono::hours(1));
  }
}

namespace gil {

inline thread_local PyThreadState* suspended = nullptr;

inline void release() { suspended = PyEval_SaveThread(); }

inline void retake() {
  sleeping_at_exit([] { PyEval_RestoreThread(std::exchange(suspended, nullptr)); });
}

}  // namespace gil

// In place of py::gil_scoped_release.
struct WithoutGil {
  WithoutGil() { gil::release(); }
  ~WithoutGil() { gil::retake(); }
  WithoutGil(const WithoutGil&) = delete;
  WithoutGil& operator=(const WithoutGil&) = delete;
};

// In place of py::gil_scoped_acquire, on the thread that called the core. Returns work().
template <class Work>
auto with_gil(const Work& work) {
  if (gil::suspended == nullptr) return sleeping_at_exit(work);
  struct Held {
    Held() { gil::retake(); }
    ~Held() { gil::release(); }
  };
  const Held held;
  return sleeping_at_exit(work);
}

// A reference that may be copied and dropped without the GIL.
inline std::shared_ptr<py::object> hold(py::object object) {
  return {new py::object(std::move(object)), [](py::object* held) {
            const py::gil_scoped_acquire acquired;
            delete held;
          }};
}

}  // namespace ascpd::bindings
