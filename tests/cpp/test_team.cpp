// Each part runs once, whichever thread claims it.
#include <stdexcept>
#include <thread>

#include "check.hpp"
#include "runtime/team.hpp"

namespace {

using namespace ascpd;

void check_many_runs() {
  Team team(5);
  std::vector<int> counts(5);
  std::vector<int> expected(5);
  for (int run = 0; run < 20000; ++run) {
    const int parts = 1 + run % 5;
    team.run(parts, [&](int part) { ++counts[part]; });
    for (int part = 0; part < parts; ++part) ++expected[part];
    if (run % 5000 == 0) Pool::mine().dismiss();
  }
  CHECK(counts == expected);
}

TEST(team_runs_each_part_once) {
  std::thread other(check_many_runs);
  check_many_runs();
  other.join();
}

TEST(team_wakes_sleeping_threads_and_rethrows) {
  Team team(3);
  for (int failing = 0; failing < 3; ++failing) {
    std::this_thread::sleep_for(std::chrono::milliseconds(3));
    bool caught = false;
    try {
      team.run(3, [&](int part) {
        std::this_thread::sleep_for(std::chrono::milliseconds(1 + part));
        if (part == failing) throw std::runtime_error("failed");
      });
    } catch (const std::runtime_error&) {
      caught = true;
    }
    CHECK(caught);
  }
}

}  // namespace
