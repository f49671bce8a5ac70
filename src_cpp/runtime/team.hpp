// The threads that the calling thread may share its work with, and the way that it is interrupted.
//
// Work is cut into parts by the number of threads alone, never by which thread runs a part, so
// that a seed and a thread count fix every bit.
#pragma once

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "linalg/matrix.hpp"
#include "runtime/crew.hpp"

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

// Each part's own scratch space, which is made when the part first asks for it.
template <class T>
class PerPart {
 public:
  explicit PerPart(T blank = {}) : blank_(std::move(blank)) {}
  T& operator[](int part) {
    if (!items_[part]) items_[part] = std::make_unique<T>(blank_);
    return *items_[part];
  }

 private:
  T blank_;
  std::vector<std::unique_ptr<T>> items_ = std::vector<std::unique_ptr<T>>(Crew::kMaxParts);
};

namespace team {

struct Settings {
  // Called now and then on each thread that leads. It throws to end the work.
  void (*interrupt)() = nullptr;
  // Outside with_threads(), work takes OpenMP's number of threads, up to this.
  int most_threads = Crew::kMaxParts;
};
Settings& settings();

struct Context {
  int threads = 0;  // 0 outside with_threads()
  Crew* crew = nullptr;
  const std::atomic<bool>* abandoned = nullptr;
};

// While it lives, this thread shares nothing out, and poll() throws once the flag is set.
class Alone {
 public:
  explicit Alone(const std::atomic<bool>& abandoned);
  ~Alone();
  Alone(const Alone&) = delete;
  Alone& operator=(const Alone&) = delete;

 private:
  Context outer_;
};

// While it lives, this thread is not interrupted.
struct Helping {
  Helping();
  ~Helping();
  Helping(const Helping&) = delete;
  Helping& operator=(const Helping&) = delete;
};

// Calls `work` as the leader of one region, which serves all that it shares out.
void with_threads(int threads, const std::function<void()>& work);
// For a forked child, which has none of the helpers.
void forget_crew();

int threads();
// Null outside with_threads().
Crew* crew();

// Long loops call this; it throws when the fit is interrupted or another part has failed.
void poll();
// So that short work is never interrupted.
void delay_poll();

// How many parts pay for this many floating-point operations.
inline int parts_for(double flops) {
  constexpr double kFlopsPerPart = 4e5;
  if (flops < 2 * kFlopsPerPart) return 1;
  return static_cast<int>(std::min<double>(flops / kFlopsPerPart, threads()));
}

void run_parts(int parts, void (*call)(const void* work, int part), const void* work);

// Calls work(part) for each part, and rethrows the first exception.
template <class Work>
void run(int parts, const Work& work) {
  if (parts == 1) return work(0);
  run_parts(parts, [](const void* it, int part) { (*static_cast<const Work*>(it))(part); }, &work);
}

// Calls work(rows) for shares of the rows of a matrix that is only read or written.
template <class Work>
void run_on_rows(const Factor& matrix, const Work& work) {
  constexpr double kFlopsPerMove = 30;  // of an entry through memory
  const int parts = parts_for(kFlopsPerMove * static_cast<double>(matrix.size()));
  run(parts, [&](int part) { work(share(matrix.rows(), part, parts)); });
}

}  // namespace team
}  // namespace ascpd
