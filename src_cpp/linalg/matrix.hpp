// Row-major matrices whose rows are padded with zeros to whole SIMD vectors.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <utility>
#include <vector>

#include "runtime/allocator.hpp"

namespace ascpd {

using Index = std::ptrdiff_t;

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }
constexpr Index round_up(Index a, Index multiple) { return ceil_div(a, multiple) * multiple; }

// The row length that lets kernels work in 32-byte vectors with no scalar tail.
template <class T>
constexpr Index padded(Index cols) {
  return round_up(cols, 32 / static_cast<Index>(sizeof(T)));
}

template <class T>
struct MatrixView {
  T* data = nullptr;
  Index rows = 0;
  Index cols = 0;
  Index stride = 0;

  T* row(Index i) const { return data + i * stride; }
  T& operator()(Index i, Index j) const { return data[i * stride + j]; }
  MatrixView row_range(Index first, Index count) const { return {row(first), count, cols, stride}; }

  template <class U = T, class = std::enable_if_t<!std::is_const_v<U>>>
  operator MatrixView<const U>() const {
    return {data, rows, cols, stride};
  }
};

using View = MatrixView<double>;
using ConstView = MatrixView<const double>;

// Names one state of a matrix's entries, so that what is made of them can be kept. A copy has no
// name, since its owner may write to it unannounced.
class Revision {
 public:
  Revision() = default;
  Revision(const Revision& /*other*/) {}
  Revision(Revision&& other) noexcept : number_(std::exchange(other.number_, 0)) {}
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment,cert-oop54-cpp): losing a name is always safe
  Revision& operator=(const Revision& /*other*/) {
    number_ = 0;
    return *this;
  }
  Revision& operator=(Revision&& other) noexcept {
    number_ = std::exchange(other.number_, 0);
    return *this;
  }
  ~Revision() = default;

  void renew() {
    static std::atomic<std::uint64_t> latest = 0;
    number_ = latest.fetch_add(1, std::memory_order_relaxed) + 1;
  }
  void adopt(const Revision& other) { number_ = other.number_; }
  bool is_set() const { return number_ != 0; }
  // Entries without a name are never taken to be the same.
  bool is(const Revision& other) const { return is_set() && number_ == other.number_; }

 private:
  std::uint64_t number_ = 0;
};

template <class T>
class Matrix {
 public:
  Matrix() = default;
  Matrix(Index rows, Index cols) { reset(rows, cols); }

  // Zeroes the matrix. Allocates only when it outgrows every earlier size.
  void reset(Index rows, Index cols) {
    values_.assign(static_cast<std::size_t>(rows * padded<T>(cols)), T{0});
    revision = {};
    rows_ = rows;
    cols_ = cols;
  }

  // Room for a matrix whose entries, padding included, the caller sets or ignores.
  MatrixView<T> scratch(Index rows, Index cols) {
    const auto needed = static_cast<std::size_t>(rows * padded<T>(cols));
    if (values_.size() < needed) {
      decltype(values_)().swap(values_);  // never hold both the old room and the new
      values_.resize(needed);
    }
    revision = {};
    rows_ = rows;
    cols_ = cols;
    return view();
  }

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }
  Index stride() const { return padded<T>(cols_); }
  Index size() const { return rows_ * stride(); }  // padding included
  T* data() { return values_.data(); }
  const T* data() const { return values_.data(); }
  T* row(Index i) { return data() + i * stride(); }
  const T* row(Index i) const { return data() + i * stride(); }
  T& operator()(Index i, Index j) { return row(i)[j]; }
  const T& operator()(Index i, Index j) const { return row(i)[j]; }

  MatrixView<T> view() { return {data(), rows_, cols_, stride()}; }
  MatrixView<const T> view() const { return {data(), rows_, cols_, stride()}; }
  operator MatrixView<T>() { return view(); }
  operator MatrixView<const T>() const { return view(); }

  // Whoever renews it must do so again after every later write.
  Revision revision;

 private:
  std::vector<T, AlignedAllocator<T>> values_;
  Index rows_ = 0;
  Index cols_ = 0;
};

using Factor = Matrix<double>;
using Factors = std::vector<Factor>;

// Tells which factors may differ from the last time that it saw them.
class ChangeTracker {
 public:
  bool changed(const Factors& factors, int mode) {
    seen_.resize(factors.size());
    if (seen_[mode].is(factors[mode].revision)) return false;
    seen_[mode].adopt(factors[mode].revision);
    return true;
  }

 private:
  std::vector<Revision> seen_;
};

}  // namespace ascpd
