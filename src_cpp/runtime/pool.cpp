#include "runtime/pool.hpp"

#include <chrono>
#include <system_error>

namespace ascpd {
namespace {

using std::chrono::microseconds;

// A helper stays awake across the serial stretches of a sweep. The caller soon sleeps, which frees
// its core for a helper that was put off its own in the middle of a part.
constexpr microseconds kHelperPatience{1000};
constexpr microseconds kCallerPatience{150};
constexpr microseconds kBusyWait{10};  // after it, a waiting thread lets others have its core

thread_local bool helps = false;

template <class Ready>
bool wait_awake(microseconds patience, bool yields, const Ready& ready) {
  const auto start = std::chrono::steady_clock::now();
  while (!ready()) {
    const auto waited = std::chrono::steady_clock::now() - start;
    if (waited > patience) return false;
    if (yields && waited > kBusyWait) std::this_thread::yield();
  }
  return true;
}

}  // namespace

Pool& Pool::mine() {
  thread_local Pool pool;
  return pool;
}

bool Pool::is_helper() { return helps; }

void Pool::run(int parts, Job job, const void* context) {
  if (running_) {  // a signal handler has begun a fit inside a part
    for (int part = 0; part < parts; ++part) job(context, part);
    return;
  }
  hire(parts - 1);
  running_ = true;
  job_ = job;
  context_ = context;
  unfinished_.store(parts - 1, std::memory_order_relaxed);
  const Ticket ticket = (ticket_.load(std::memory_order_relaxed) / kRound + 1) * kRound + parts;
  ticket_ = ticket;
  if (sleepers_ > 0) {
    {
      const std::lock_guard<std::mutex> lock(mutex_);
    }
    posted_.notify_all();
  }
  job(context, 0);
  work(ticket, parts - 1);

  const auto done = [this] { return unfinished_ == 0; };
  if (!wait_awake(kCallerPatience, false, done)) {
    std::unique_lock<std::mutex> lock(mutex_);
    caller_sleeps_ = true;
    finished_.wait(lock, done);
    caller_sleeps_ = false;
  }
  running_ = false;
}

void Pool::dismiss() {
  if (running_) return;
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    dismissed_ = true;
  }
  posted_.notify_all();
  for (std::thread& helper : helpers_) helper.join();
  helpers_.clear();
  dismissed_ = false;
}

void Pool::hire(int helpers) {
  try {
    for (auto part = static_cast<int>(helpers_.size()) + 1; part <= helpers; ++part) {
      helpers_.emplace_back(&Pool::serve, this, part, ticket_.load());
    }
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): fewer threads will do
  }
}

void Pool::serve(int own_part, Ticket seen) {
  helps = true;
  const auto is_wanted = [&] {
    const Ticket ticket = ticket_;
    return dismissed_ || (ticket != seen && static_cast<int>(ticket % kRound) > own_part);
  };
  while (true) {
    if (!wait_awake(kHelperPatience, true, is_wanted)) {
      std::unique_lock<std::mutex> lock(mutex_);
      ++sleepers_;
      posted_.wait(lock, is_wanted);
      --sleepers_;
    }
    if (dismissed_) return;
    seen = ticket_;
    work(seen, own_part);
  }
}

// Each thread tries the same part first in every run, whose data its cache may still hold. A
// thread that is late finds every part of its run taken, by that run or a later one.
void Pool::work(Ticket ticket, int first_part) {
  const int others = static_cast<int>(ticket % kRound) - 1;
  for (int n = 0; n < others; ++n) {
    const int part = 1 + (first_part - 1 + n) % others;
    Ticket last = claims_[part].ticket.load(std::memory_order_relaxed);
    if (last >= ticket || !claims_[part].ticket.compare_exchange_strong(last, ticket)) continue;
    job_(context_, part);
    if (--unfinished_ == 0 && caller_sleeps_) {
      {
        const std::lock_guard<std::mutex> lock(mutex_);
      }
      finished_.notify_one();
    }
  }
}

}  // namespace ascpd
