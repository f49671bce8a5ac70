// The threads that help one calling thread.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <thread>
#include <vector>

namespace ascpd {

// A part goes to whichever thread claims it first, so the caller never waits for a helper that has
// not begun. With OpenMP it would, and beside a busy process two threads were slower than one.
class Pool {
 public:
  static constexpr int kMaxParts = 1024;
  using Job = void (*)(const void* context, int part) noexcept;

  // That of the calling thread.
  static Pool& mine();
  // Whether the calling thread belongs to a pool.
  static bool is_helper();

  Pool() = default;
  Pool(const Pool&) = delete;
  Pool& operator=(const Pool&) = delete;
  ~Pool() { dismiss(); }

  // Calls job(context, part) once for each part. Part 0 runs on the calling thread.
  void run(int parts, Job job, const void* context);
  // Ends the helpers, until the next run. A forked child would not inherit them.
  void dismiss();

 private:
  // A run's number, times kRound, plus its number of parts.
  using Ticket = std::uint64_t;
  static constexpr Ticket kRound = Ticket{2} * kMaxParts;

  struct alignas(64) Claim {
    std::atomic<Ticket> ticket{0};  // of the last run in which this part was taken
  };

  void hire(int helpers);
  void serve(int own_part, Ticket seen);
  void work(Ticket ticket, int first_part);

  alignas(64) std::atomic<Ticket> ticket_{0};
  Job job_ = nullptr;
  const void* context_ = nullptr;
  alignas(64) std::atomic<int> unfinished_{0};
  alignas(64) std::atomic<int> sleepers_{0};
  std::atomic<bool> caller_sleeps_{false};
  std::atomic<bool> dismissed_{false};
  bool running_ = false;
  std::vector<Claim> claims_ = std::vector<Claim>(kMaxParts);
  std::vector<std::thread> helpers_;
  std::mutex mutex_;
  std::condition_variable posted_, finished_;
};

}  // namespace ascpd
