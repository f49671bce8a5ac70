// A constraint that holds for each slice's rows of a stacked factor on their own.
#pragma once

#include "prox/prox.hpp"

namespace ascpd {

class SlicewiseProx final : public Prox {
 public:
  SlicewiseProx(const ProxSpec& spec, std::vector<Index> starts, Index rank)
      : starts_(std::move(starts)) {
    for (std::size_t k = 0; k + 1 < starts_.size(); ++k) {
      parts_.push_back(make_prox(spec, starts_[k + 1] - starts_[k], rank));
    }
  }

  void apply(View factor, double step) override {
    for (std::size_t k = 0; k < parts_.size(); ++k) parts_[k]->apply(rows(factor, k), step);
  }
  double penalty(ConstView factor) const override {
    double total = 0;
    for (std::size_t k = 0; k < parts_.size(); ++k) total += parts_[k]->penalty(rows(factor, k));
    return total;
  }
  bool splits_by_column() const override { return parts_[0]->splits_by_column(); }
  void apply_to_column(double* column, double step) override {
    for (std::size_t k = 0; k < parts_.size(); ++k) {
      parts_[k]->apply_to_column(column + starts_[k], step);
    }
  }
  void apply_to_entries(View factor, ConstView steps) override {
    for (std::size_t k = 0; k < parts_.size(); ++k) {
      parts_[k]->apply_to_entries(rows(factor, k), rows(steps, k));
    }
  }
  std::optional<Interval> interval() const override { return std::nullopt; }

 private:
  template <class T>
  MatrixView<T> rows(MatrixView<T> factor, std::size_t k) const {
    return factor.row_range(starts_[k], starts_[k + 1] - starts_[k]);
  }

  std::vector<Index> starts_;
  std::vector<std::unique_ptr<Prox>> parts_;
};

}  // namespace ascpd
