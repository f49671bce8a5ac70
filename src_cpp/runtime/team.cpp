#include "runtime/team.hpp"

#include <omp.h>

#include <chrono>
#include <utility>

namespace ascpd::team {
namespace {

using Clock = std::chrono::steady_clock;
constexpr Clock::duration kPollPeriod = std::chrono::milliseconds(50);

struct Abandoned : std::exception {};

thread_local Context context;
thread_local bool helps = false;
thread_local Clock::rep last_poll = 0;

}  // namespace

Settings& settings() {
  static Settings all;
  return all;
}

Alone::Alone(const std::atomic<bool>& abandoned)
    : outer_(std::exchange(context, {1, nullptr, &abandoned})) {}
Alone::~Alone() { context = outer_; }

Helping::Helping() { helps = true; }
Helping::~Helping() { helps = false; }

void with_threads(int threads, const std::function<void()>& work) {
  struct Restored {
    ~Restored() { context = outer; }
    Context outer = context;
  };
  Crew::lead(threads, [&](Crew& crew) {
    const Restored restored;
    context = {threads, &crew, nullptr};
    work();
  });
}

void delay_poll() { last_poll = Clock::now().time_since_epoch().count(); }

void forget_crew() { context.crew = nullptr; }

int threads() {
  if (context.threads > 0) return context.threads;
  return std::min(omp_get_max_threads(), settings().most_threads);
}

Crew* crew() { return context.crew; }

void poll() {
  if (context.abandoned != nullptr && context.abandoned->load(std::memory_order_relaxed)) {
    throw Abandoned{};
  }
  if (helps || settings().interrupt == nullptr) return;
  const auto now = Clock::now().time_since_epoch().count();
  if (now - last_poll < kPollPeriod.count()) return;
  last_poll = now;
  settings().interrupt();
}

void run_parts(int parts, void (*call)(const void* work, int part), const void* work) {
  if (context.crew == nullptr || parts > context.threads) {
    return with_threads(parts, [&] { run_parts(parts, call, work); });
  }
  std::atomic<bool> failed{false};
  std::exception_ptr failure;
  const auto guarded = [&](int part) noexcept {
    try {
      const Alone alone(failed);
      call(work, part);
    } catch (...) {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
  };
  context.crew->share(
      parts,
      [](const void* it, int part) noexcept { (*static_cast<decltype(&guarded)>(it))(part); },
      &guarded);
  if (failure) std::rethrow_exception(failure);
}

}  // namespace ascpd::team
