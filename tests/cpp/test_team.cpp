// Each part and each job runs once, whichever thread claims it.
#include <stdexcept>
#include <thread>

#include "check.hpp"
#include "runtime/team.hpp"

namespace {

using namespace ascpd;

void check_runs(int runs) {
  std::vector<int> counts(5);
  std::vector<int> expected(5);
  for (int run = 0; run < runs; ++run) {
    const int parts = 1 + run % 5;
    team::run(parts, [&](int part) { ++counts[part]; });
    for (int part = 0; part < parts; ++part) ++expected[part];
  }
  CHECK(counts == expected);
}

void check_many_runs() {
  check_runs(20);  // each in a region of its own
  for (int region = 0; region < 4; ++region) team::with_threads(5, [] { check_runs(5000); });
}

TEST(team_runs_each_part_once) {
  std::thread other(check_many_runs);
  check_many_runs();
  other.join();
}

TEST(team_wakes_sleeping_threads_and_rethrows) {
  team::with_threads(3, [] {
    for (int failing = 0; failing < 3; ++failing) {
      std::this_thread::sleep_for(std::chrono::milliseconds(3));
      bool caught = false;
      try {
        team::run(3, [&](int part) {
          std::this_thread::sleep_for(std::chrono::milliseconds(1 + part));
          if (part == failing) throw std::runtime_error("failed");
        });
      } catch (const std::runtime_error&) {
        caught = true;
      }
      CHECK(caught);
    }
  });
}

// With a negative count it never ends.
struct Countdown final : Job {
  explicit Countdown(long steps) : left(steps) {}
  bool step() override {
    if (left == 0) throw std::runtime_error("stepped past its end");
    was_alone = was_alone && team::threads() == 1;
    return --left != 0;
  }
  long left;
  bool was_alone = true;
};

TEST(team_finishes_each_job_beside_shared_parts) {
  for (const bool in_order : {false, true}) {
    team::with_threads(4, [&] {
      std::vector<std::shared_ptr<Countdown>> jobs;
      for (int n = 0; n < 200; ++n) {
        team::crew()->submit(jobs.emplace_back(std::make_shared<Countdown>(1 + n * 37 % 500)));
      }
      for (const auto& job : jobs) {
        const auto done = team::crew()->collect(in_order ? job.get() : nullptr);
        CHECK(!done->failure && (!in_order || done == job));
        check_runs(5);
      }
      for (const auto& job : jobs) CHECK(job->left == 0 && job->was_alone);
    });
  }
}

TEST(team_reports_a_failed_job_and_cancels_endless_ones) {
  team::with_threads(2, [] {
    Crew& crew = *team::crew();
    const auto failing = std::make_shared<Countdown>(0);
    crew.submit(failing);
    for (int n = 0; n < 3; ++n) crew.submit(std::make_shared<Countdown>(-1));
    CHECK(crew.collect(nullptr) == failing && failing->failure);
    crew.cancel();
    crew.submit(std::make_shared<Countdown>(3));
    CHECK(!crew.collect(nullptr)->failure);
    crew.submit(std::make_shared<Countdown>(-1));  // the region's end cancels it
  });
}

}  // namespace
