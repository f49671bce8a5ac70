// Turns the small constraint types into a Prox. A type is one of
//   an entry rule:   T apply(T x, T step),                 T penalty(T x)
//   a vector rule:   void apply(T* x, Index n, T step),    T penalty(const T* x, Index n)
//   a matrix rule:   void apply(MatrixView<T> a, T step),  T penalty(MatrixView<const T> a)
// A pure constraint derives from NoPenalty instead of defining penalty().
#pragma once

#include <optional>
#include <stdexcept>
#include <utility>
#include <vector>

#include "prox/prox.hpp"
#include "prox/vector_ops.hpp"

namespace ascpd::prox {

// A prox that splits in no way, until a subclass says otherwise.
class Unsplit : public Prox {
 public:
  bool splits_by_column() const override { return false; }
  void apply_to_column(double* /*column*/, double /*step*/) override {
    throw std::logic_error("this constraint does not split by column");
  }
  void apply_to_entries(View /*factor*/, ConstView /*steps*/) override {
    throw std::logic_error("this constraint does not split by entry");
  }
  std::optional<Interval> interval() const override { return std::nullopt; }
};

template <class Rule>
class EachEntry final : public Prox {
 public:
  EachEntry(Rule rule, Index rows, std::optional<Interval> interval = std::nullopt)
      : rule_(rule), rows_(rows), interval_(interval) {}

  void apply(View factor, double step) override {
    for (Index i = 0; i < factor.rows; ++i) apply_to_run(factor.row(i), factor.cols, step);
  }
  double penalty(ConstView factor) const override {
    double total = 0;
    for (Index i = 0; i < factor.rows; ++i) {
      total += sum_over<double>(factor.cols, [&](Index j) { return rule_.penalty(factor(i, j)); });
    }
    return total;
  }
  bool splits_by_column() const override { return true; }
  void apply_to_column(double* column, double step) override { apply_to_run(column, rows_, step); }
  void apply_to_entries(View factor, ConstView steps) override {
    const Rule rule = rule_;
    for (Index i = 0; i < factor.rows; ++i) {
      for (Index j = 0; j < factor.cols; ++j) factor(i, j) = rule.apply(factor(i, j), steps(i, j));
    }
  }
  std::optional<Interval> interval() const override { return interval_; }

 private:
  void apply_to_run(double* x, Index n, double step) const {
    const Rule rule = rule_;  // a local cannot alias x, so the loop vectorizes
    for (Index i = 0; i < n; ++i) x[i] = rule.apply(x[i], step);
  }

  Rule rule_;
  Index rows_;
  std::optional<Interval> interval_;
};

template <class Rule>
class EachColumn final : public Unsplit {
 public:
  EachColumn(Rule rule, Index rows) : rule_(std::move(rule)), rows_(rows), column_(rows) {}

  void apply(View factor, double step) override {
    for (Index j = 0; j < factor.cols; ++j) {
      read_column<double>(factor, j, column_.data());
      rule_.apply(column_.data(), rows_, step);
      write_column(column_.data(), factor, j);
    }
  }
  double penalty(ConstView factor) const override {
    double total = 0;
    for (Index j = 0; j < factor.cols; ++j) {
      read_column(factor, j, column_.data());
      total += rule_.penalty(column_.data(), rows_);
    }
    return total;
  }
  bool splits_by_column() const override { return true; }
  void apply_to_column(double* column, double step) override { rule_.apply(column, rows_, step); }

 private:
  Rule rule_;
  Index rows_;
  mutable std::vector<double> column_;
};

template <class Rule>
class EachRow final : public Unsplit {
 public:
  explicit EachRow(Rule rule) : rule_(std::move(rule)) {}

  void apply(View factor, double step) override {
    for (Index i = 0; i < factor.rows; ++i) rule_.apply(factor.row(i), factor.cols, step);
  }
  double penalty(ConstView factor) const override {
    double total = 0;
    for (Index i = 0; i < factor.rows; ++i) total += rule_.penalty(factor.row(i), factor.cols);
    return total;
  }

 private:
  Rule rule_;
};

// A vector rule on all of a factor's entries at once.
template <class Rule>
class Flattened final : public Unsplit {
 public:
  Flattened(Rule rule, Index size) : rule_(std::move(rule)), entries_(size) {}

  void apply(View factor, double step) override {
    rule_.apply(flatten(factor), factor.rows * factor.cols, step);
    for (Index i = 0; i < factor.rows; ++i) {
      std::copy_n(entries_.data() + i * factor.cols, factor.cols, factor.row(i));
    }
  }
  double penalty(ConstView factor) const override {
    return rule_.penalty(flatten(factor), factor.rows * factor.cols);
  }

 private:
  double* flatten(ConstView factor) const {
    for (Index i = 0; i < factor.rows; ++i) {
      std::copy_n(factor.row(i), factor.cols, entries_.data() + i * factor.cols);
    }
    return entries_.data();
  }

  Rule rule_;
  mutable std::vector<double> entries_;
};

template <class Rule>
class WholeMatrix final : public Unsplit {
 public:
  explicit WholeMatrix(Rule rule) : rule_(std::move(rule)) {}

  void apply(View factor, double step) override { rule_.apply(factor, step); }
  double penalty(ConstView factor) const override { return rule_.penalty(factor); }

 private:
  Rule rule_;
};

}  // namespace ascpd::prox
