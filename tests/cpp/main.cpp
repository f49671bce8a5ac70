// Runs the tests whose names start with the first argument, or all of them.
#include <cstdio>
#include <string>
#include <type_traits>

#include "check.hpp"
#include "linalg/lapack.hpp"

#define LAPACK_ROUTINE(name) \
  extern "C" std::remove_pointer_t<decltype(ascpd::Lapack::name)> scipy_##name##_
LAPACK_ROUTINE(dsytrd);
LAPACK_ROUTINE(dstebz);
LAPACK_ROUTINE(dgejsv);
LAPACK_ROUTINE(dpotrf);
LAPACK_ROUTINE(dtrtri);
LAPACK_ROUTINE(dsyev);

int main(int argc, char** argv) {
  ascpd::lapack() = {scipy_dsytrd_, scipy_dstebz_, scipy_dgejsv_,
                     scipy_dpotrf_, scipy_dtrtri_, scipy_dsyev_};
  const std::string prefix = argc > 1 ? argv[1] : "";
  int ran = 0;
  int failed = 0;
  for (const check::Test& test : check::tests()) {
    if (std::string(test.name).rfind(prefix, 0) != 0) continue;
    ++ran;
    try {
      test.run();
    } catch (const std::exception& error) {
      ++failed;
      std::printf("FAILED %s: %s\n", test.name, error.what());
    }
  }
  std::printf("%d tests, %d failed\n", ran, failed);
  return ran > 0 && failed == 0 ? 0 : 1;
}
