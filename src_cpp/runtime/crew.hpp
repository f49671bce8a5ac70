// The threads of one OpenMP region, which claim work as they come free.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <deque>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <vector>

namespace ascpd {

// Work that one thread does on its own, and that another can take over between two steps.
class Job {
 public:
  virtual ~Job() = default;
  // False once it is done.
  virtual bool step() = 0;

  std::exception_ptr failure;  // what ended it, if a crew ran it
};

// The thread that opened the region leads, and the others help. A barrier after every loop would
// make all wait for a helper that has lost its core; here the leader does that helper's share.
class Crew {
 public:
  static constexpr int kMaxParts = 1024;
  using Part = void (*)(const void* context, int part) noexcept;
  using JobPointer = std::shared_ptr<Job>;

  // Calls `work` on this thread, in a region of at most `threads`.
  static void lead(int threads, const std::function<void(Crew&)>& work);

  // The rest is for the leader. This calls part(context, n) once for each n, and itself takes 0.
  void share(int parts, Part part, const void* context);

  void submit(JobPointer job);
  // Returns the `wanted` job once it is done, or if that is null any that is. Until then the
  // leader works on jobs too.
  JobPointer collect(const Job* wanted);
  // Drops every job, as soon as those that are running can stop.
  void cancel();

 private:
  // The number of a call of share(), times kRound, plus its number of parts.
  using Ticket = std::uint64_t;
  static constexpr Ticket kRound = Ticket{2} * kMaxParts;

  struct alignas(64) Claim {
    std::atomic<Ticket> ticket{0};  // of the last call in which this part was taken
  };

  void help(int own_part);
  void claim_parts(Ticket ticket, int first_part);
  template <class Pauses>
  bool work_on_a_job(const Pauses& pauses);
  void wake_helpers();
  template <class Ready>
  bool leader_waits(const Ready& ready);

  alignas(64) std::atomic<Ticket> ticket_{0};
  Part part_ = nullptr;
  const void* context_ = nullptr;
  alignas(64) std::atomic<int> unfinished_parts_{0};
  alignas(64) std::atomic<int> sleepers_{0};
  std::atomic<bool> leader_sleeps_{false};
  std::atomic<bool> dismissed_{false};
  std::atomic<bool> cancelled_{false};
  std::unique_ptr<Claim[]> claims_;

  std::mutex mutex_;
  std::condition_variable posted_, finished_;
  std::deque<JobPointer> queue_, done_;  // only the leader drops a job, which may need the GIL
  std::atomic<int> queued_{0};
  std::atomic<int> running_{0};
  std::atomic<std::uint64_t> completed_{0};
};

}  // namespace ascpd
