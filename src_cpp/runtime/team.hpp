// The threads of one fit, and the way that it is interrupted.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <exception>
#include <functional>
#include <mutex>
#include <utility>

#include "linalg/matrix.hpp"
#include "runtime/pool.hpp"

namespace ascpd {

struct Range {
  Index first = 0;
  Index count = 0;

  Index end() const { return first + count; }
  // The piece of at most `length` indices that starts at `start`; empty past the end.
  Range piece(Index start, Index length) const {
    return {start, std::clamp<Index>(end() - start, 0, length)};
  }
};

// Part `part` of `parts` near-equal parts of [0, total), cut at multiples of `grain`.
inline Range share(Index total, int part, int parts, Index grain = 1) {
  const Index grains = ceil_div(total, grain);
  const Index first = std::min(total, grains * part / parts * grain);
  return {first, std::min(total, grains * (part + 1) / parts * grain) - first};
}

// Work is always cut into parts by `threads` alone, never by which thread runs a part,
// so that a seed and a thread count fix every bit.
class Team {
 public:
  // `interrupt` is called now and then on the caller's thread, and throws to end the work.
  explicit Team(int threads, std::function<void()> interrupt = {})
      : threads_(threads), interrupt_(std::move(interrupt)) {}

  int threads() const { return threads_; }

  // How many parts pay for a job of this many floating-point operations.
  int parts_for(double flops) const {
    return static_cast<int>(std::clamp(flops / kFlopsPerPart, 1.0, static_cast<double>(threads_)));
  }

  // Calls job(part) for each part, and rethrows the first exception.
  template <class Job>
  void run(int parts, const Job& job) {
    if (parts == 1) {
      job(0);
      return;
    }
    const auto guarded = [&](int part) noexcept {
      try {
        job(part);
      } catch (...) {
        const std::lock_guard<std::mutex> lock(failure_mutex_);
        if (!failure_) failure_ = std::current_exception();
        failed_ = true;
      }
    };
    const Pool::Job call = [](const void* context, int part) noexcept {
      (*static_cast<decltype(&guarded)>(context))(part);
    };
    Pool::mine().run(parts, call, &guarded);
    if (failed_) {
      failed_ = false;
      std::rethrow_exception(std::exchange(failure_, nullptr));
    }
  }

  // Calls job(rows) for shares of the rows of a matrix that is only read or written.
  template <class Job>
  void run_on_rows(const Factor& matrix, const Job& job) {
    const int parts = parts_for(kFlopsPerMove * static_cast<double>(matrix.size()));
    run(parts, [&](int part) { job(share(matrix.rows(), part, parts)); });
  }

  // Long loops call this; it throws when the fit is interrupted or another part has failed.
  void poll() {
    if (failed_.load(std::memory_order_relaxed)) throw Abandoned{};
    if (!interrupt_ || Pool::is_helper()) return;
    const auto now = std::chrono::steady_clock::now();
    if (now - last_poll_.load() < kPollPeriod) return;
    last_poll_ = now;
    interrupt_();
  }

 private:
  struct Abandoned : std::exception {};
  static constexpr double kFlopsPerPart = 4e5;
  static constexpr double kFlopsPerMove = 30;  // of an entry through memory
  static constexpr std::chrono::milliseconds kPollPeriod{50};

  int threads_;
  std::function<void()> interrupt_;
  // Starts that run side by side share a team of one.
  std::atomic<std::chrono::steady_clock::time_point> last_poll_{std::chrono::steady_clock::now()};
  std::atomic<bool> failed_{false};
  std::mutex failure_mutex_;
  std::exception_ptr failure_;
};

}  // namespace ascpd
