#include "runtime/crew.hpp"

#include <omp.h>

#include <algorithm>
#include <chrono>
#include <thread>

#include "runtime/team.hpp"

namespace ascpd {
namespace {

using std::chrono::microseconds;

// A helper stays awake across the serial stretches of a sweep. The leader soon sleeps, which frees
// its core for a helper that was put off its own in the middle of a part.
constexpr microseconds kHelperPatience{1000};
constexpr microseconds kLeaderPatience{150};
constexpr microseconds kBusyWait{10};  // after it, a waiting helper lets others have its core
constexpr microseconds kLeaderNap{20000};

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

void Crew::lead(int threads, const std::function<void(Crew&)>& work) {
  Crew crew;
  crew.claims_ = std::make_unique<Claim[]>(threads);
  std::exception_ptr failure;
  const auto leader = [&] {
    try {
      work(crew);
    } catch (...) {
      failure = std::current_exception();
    }
    crew.cancel();
    crew.dismissed_ = true;
    crew.wake_helpers();
  };
  // Bits depend on the parts and not on who runs them, so threads beyond the cores add nothing.
  const int size = threads > 1 ? std::min(threads, omp_get_num_procs()) : 1;
  if (size == 1) {
    leader();
  } else {
#pragma omp parallel num_threads(size)
    {
      if (const int number = omp_get_thread_num(); number == 0) {
        leader();
      } else {
        crew.help(number);
      }
    }
  }
  if (failure) std::rethrow_exception(failure);
}

void Crew::wake_helpers() {
  if (sleepers_ == 0) return;
  {
    const std::lock_guard<std::mutex> lock(mutex_);
  }
  posted_.notify_all();
}

// False if it has only had a nap.
template <class Ready>
bool Crew::leader_waits(const Ready& ready) {
  if (wait_awake(kLeaderPatience, false, ready)) return true;
  std::unique_lock<std::mutex> lock(mutex_);
  leader_sleeps_ = true;
  const bool is_ready = finished_.wait_for(lock, kLeaderNap, ready);
  leader_sleeps_ = false;
  return is_ready;
}

void Crew::share(int parts, Part part, const void* context) {
  part_ = part;
  context_ = context;
  unfinished_parts_.store(parts - 1, std::memory_order_relaxed);
  const Ticket ticket = (ticket_.load(std::memory_order_relaxed) / kRound + 1) * kRound + parts;
  ticket_ = ticket;
  wake_helpers();
  part(context, 0);
  claim_parts(ticket, parts - 1);
  while (!leader_waits([this] { return unfinished_parts_ == 0; })) {
  }
}

// Each thread tries the same part first every time, whose data its cache may still hold. A thread
// that is late finds every part taken, in its own round or a later one.
void Crew::claim_parts(Ticket ticket, int first_part) {
  const int others = static_cast<int>(ticket % kRound) - 1;
  for (int n = 0; n < others; ++n) {
    const int part = 1 + (first_part - 1 + n) % others;
    Ticket last = claims_[part].ticket.load(std::memory_order_relaxed);
    if (last >= ticket || !claims_[part].ticket.compare_exchange_strong(last, ticket)) continue;
    part_(context_, part);
    if (--unfinished_parts_ == 0 && leader_sleeps_) {
      {
        const std::lock_guard<std::mutex> lock(mutex_);
      }
      finished_.notify_one();
    }
  }
}

// Runs the first job of the queue until it is done, or pauses() puts it back. False without one.
template <class Pauses>
bool Crew::work_on_a_job(const Pauses& pauses) {
  std::unique_lock<std::mutex> lock(mutex_);
  if (queue_.empty()) return false;
  JobPointer job = std::move(queue_.front());
  queue_.pop_front();
  ++running_;
  --queued_;
  lock.unlock();
  bool goes_on = false;
  try {
    const team::Alone alone(cancelled_);
    do {
      team::poll();
      goes_on = job->step();
    } while (goes_on && !pauses());
  } catch (...) {
    job->failure = std::current_exception();
    goes_on = false;
  }
  lock.lock();
  if (goes_on) {
    queue_.push_front(std::move(job));
    ++queued_;
    posted_.notify_one();
  } else {
    done_.push_back(std::move(job));
    ++completed_;
  }
  --running_;
  finished_.notify_one();
  return true;
}

void Crew::help(int own_part) {
  const team::Helping helping;
  Ticket seen = 0;
  const auto has_parts = [&] {
    const Ticket ticket = ticket_;
    return ticket != seen && static_cast<int>(ticket % kRound) > own_part;
  };
  const auto is_wanted = [&] { return dismissed_ || queued_ > 0 || has_parts(); };
  while (!dismissed_) {
    if (has_parts()) {
      seen = ticket_;
      claim_parts(seen, own_part);
    } else if (queued_ > 0) {
      work_on_a_job([] { return false; });
    } else if (!wait_awake(kHelperPatience, true, is_wanted)) {
      std::unique_lock<std::mutex> lock(mutex_);
      ++sleepers_;
      posted_.wait(lock, is_wanted);
      --sleepers_;
    }
  }
}

void Crew::submit(JobPointer job) {
  const std::lock_guard<std::mutex> lock(mutex_);
  queue_.push_back(std::move(job));
  ++queued_;
  posted_.notify_one();
}

Crew::JobPointer Crew::collect(const Job* wanted) {
  while (true) {
    const std::uint64_t seen = completed_;
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      const auto found = std::find_if(done_.begin(), done_.end(), [&](const JobPointer& job) {
        return wanted == nullptr || job.get() == wanted || job->failure;
      });
      if (found != done_.end()) {
        JobPointer job = std::move(*found);
        done_.erase(found);
        return job;
      }
    }
    // The leader leaves its job as soon as another is done, whose sequel only it can queue.
    const auto has_news = [&] { return completed_ != seen; };
    if (!work_on_a_job(has_news) && !leader_waits(has_news)) team::poll();
  }
}

void Crew::cancel() {
  cancelled_ = true;  // which ends each job at its next poll
  while (work_on_a_job([] { return false; })) {
  }
  while (!leader_waits([this] { return running_ == 0; })) {
  }
  std::deque<JobPointer> dropped;
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    dropped.swap(done_);
  }
  cancelled_ = false;
}

}  // namespace ascpd
