// What only C++ can reach: columns, entries with their own steps, padding, non-finite input.
#include <cmath>
#include <limits>
#include <random>
#include <stdexcept>
#include <vector>

#include "check.hpp"
#include "prox/prox.hpp"
#include "prox/simplex.hpp"
#include "prox/smooth.hpp"

namespace {

using ascpd::Factor;
using ascpd::Index;
using ascpd::make_prox;
using ascpd::ProxSpec;

constexpr Index kRows = 9;
constexpr Index kRank = 3;

std::vector<ProxSpec> all_specs() {
  std::vector<ProxSpec> specs = {
      {"interval", {{"lower", 0.1}, {"upper", 0.5}}},
      {"interval", {{"lower", 0}, {"unit_ball", 1}}},
      {"simplex", {{"total", 1}}},
      {"simplex", {{"total", 1}, {"axis", 1}}},
      {"orthogonal", {}},
      {"orthogonal", {{"any_length", 1}}},
  };
  const std::vector<ProxSpec> either_sign = {
      {"l1", {{"strength", 0.4}}},
      {"ridge", {{"strength", 0.4}}},
      {"smooth", {{"strength", 4}}},
      {"group_lasso", {{"strength", 0.4}}},
      {"group_lasso", {{"strength", 0.4}, {"axis", 1}}},
      {"group_lasso", {{"strength", 0.4}, {"axis", 2}}},
      {"l1_ball", {{"radius", 1}}},
      {"l2_ball", {{"radius", 1}}},
      {"top_k", {{"k", 2}}},
      {"top_k", {{"k", 5}, {"axis", 2}}},
      {"monotone", {{"decreasing", 1}}},
      {"unimodal", {{"unit_ball", 1}}},
  };
  for (ProxSpec spec : either_sign) {
    specs.push_back(spec);
    spec.parameters["nonnegative"] = 1;
    specs.push_back(spec);
  }
  return specs;
}

bool splits_by_entry(const ProxSpec& spec) {
  return spec.name == "interval" || spec.name == "l1" || spec.name == "ridge";
}

template <class Entry>
Factor factor_of(Entry entry) {
  Factor factor(kRows, kRank);
  for (Index i = 0; i < kRows; ++i) {
    for (Index j = 0; j < kRank; ++j) factor(i, j) = entry();
  }
  return factor;
}

Factor random_factor(unsigned seed, double low = -2, double high = 2) {
  std::mt19937 engine(seed);
  std::uniform_real_distribution<double> uniform(low, high);
  return factor_of([&] { return uniform(engine); });
}

template <class Error, class Call>
bool throws(Call call) {
  try {
    call();
  } catch (const Error&) {
    return true;
  }
  return false;
}

}  // namespace

TEST(prox_by_column_equals_the_whole) {
  for (const ProxSpec& spec : all_specs()) {
    const auto prox = make_prox(spec, kRows, kRank);
    std::vector<double> column(kRows);
    if (!prox->splits_by_column()) {
      CHECK(throws<std::logic_error>([&] { prox->apply_to_column(column.data(), 1); }));
      continue;
    }
    const Factor start = random_factor(1);
    Factor whole = start;
    prox->apply(whole, 0.7);
    for (Index j = 0; j < kRank; ++j) {
      for (Index i = 0; i < kRows; ++i) column[i] = start(i, j);
      prox->apply_to_column(column.data(), 0.7);
      for (Index i = 0; i < kRows; ++i) CHECK_NEAR(column[i], whole(i, j), 1e-15);
    }
  }
}

TEST(prox_by_entry_takes_each_entrys_step) {
  for (const ProxSpec& spec : all_specs()) {
    const auto prox = make_prox(spec, kRows, kRank);
    if (!splits_by_entry(spec) || spec.parameters.count("unit_ball") != 0) continue;
    const Factor steps = random_factor(2, 0, 3);
    Factor result = random_factor(1);
    prox->apply_to_entries(result, steps);
    for (Index i = 0; i < kRows; ++i) {
      for (Index j = 0; j < kRank; ++j) {
        Factor whole = random_factor(1);
        prox->apply(whole, steps(i, j));
        CHECK_NEAR(result(i, j), whole(i, j), 1e-15);
      }
    }
  }
}

// Columns that are orthogonal already keep their directions, however short some are.
TEST(prox_orthogonal_keeps_short_columns) {
  const auto prox = make_prox({"orthogonal", {}}, kRows, kRank);
  for (unsigned seed = 0; seed < 20; ++seed) {
    Factor basis = random_factor(seed);
    prox->apply(basis, 1);
    Factor result = basis;
    for (Index j = 0; j < kRank; ++j) {
      const double length = std::pow(1e-6, (j + seed) % kRank);
      for (Index i = 0; i < kRows; ++i) result(i, j) *= length;
    }
    prox->apply(result, 1);
    for (Index i = 0; i < kRows; ++i) {
      for (Index j = 0; j < kRank; ++j) CHECK_NEAR(result(i, j), basis(i, j), 1e-12);
    }
  }
}

// Optimal when the norm is 1 and one multiplier m > 0 gives x (1 + m step) = max(v, 0) throughout.
TEST(prox_unit_ball_is_optimal_in_a_diagonal_metric) {
  const auto prox = make_prox({"interval", {{"lower", 0}, {"unit_ball", 1}}}, kRows, kRank);
  for (const double size : {3.0, 1e100}) {
    for (const double unit : {1e-100, 1.0, 1e100}) {
      std::mt19937 engine(3);
      std::uniform_real_distribution<double> exponent(-2, 2);
      const Factor steps = factor_of([&] { return unit * std::pow(10, exponent(engine)); });
      const Factor start = random_factor(1, -size / 3, size);
      Factor result = start;
      prox->apply_to_entries(result, steps);
      for (Index j = 0; j < kRank; ++j) {
        double squares = 0;
        double first_multiplier = 0;
        for (Index i = 0; i < kRows; ++i) {
          squares += result(i, j) * result(i, j);
          CHECK((result(i, j) == 0) == (start(i, j) <= 0));
          if (result(i, j) == 0) continue;
          const double multiplier = (start(i, j) / result(i, j) - 1) / steps(i, j);
          if (first_multiplier == 0) first_multiplier = multiplier;
          CHECK_NEAR(multiplier / first_multiplier, 1, 1e-10);
        }
        CHECK(first_multiplier > 0);
        CHECK_NEAR(squares, 1, 1e-14);
      }
    }
  }
}

TEST(prox_leaves_the_padding_alone_on_any_input) {
  using Limits = std::numeric_limits<double>;
  const std::vector<double> values = {1,
                                      -2,
                                      0,
                                      1e-320,
                                      1e-160,
                                      Limits::max(),
                                      -Limits::max(),
                                      Limits::infinity(),
                                      -Limits::infinity(),
                                      Limits::quiet_NaN()};
  std::mt19937 engine(4);
  for (const ProxSpec& spec : all_specs()) {
    const auto prox = make_prox(spec, kRows, kRank);
    for (std::size_t round = 0; round < 20 * values.size(); ++round) {
      const auto pick = [&] { return values[engine() % (1 + round % values.size())]; };
      Factor factor = factor_of(pick);
      for (Index i = 0; i < kRows; ++i) factor(i, kRank) = -7;
      if (splits_by_entry(spec))
        prox->apply_to_entries(factor, factor_of([&] { return std::abs(pick()); }));
      prox->apply(factor, std::abs(pick()));
      for (Index i = 0; i < kRows; ++i) CHECK(factor(i, kRank) == -7);
    }
  }
}

TEST(prox_reports_an_interval_only_when_that_is_all_it_does) {
  const auto box = make_prox({"interval", {{"upper", 2}}}, kRows, kRank)->interval();
  CHECK(box && std::isinf(box->lower) && box->upper == 2);
  CHECK(!make_prox({"interval", {{"unit_ball", 1}}}, kRows, kRank)->interval());
  CHECK(!make_prox({"l1", {{"strength", 1}}}, kRows, kRank)->interval());
}

TEST(prox_refuses_incomplete_specs) {
  for (const char* name : {"no such prox", "l1", "custom"}) {
    CHECK(throws<std::invalid_argument>([&] { make_prox({name, {}}, kRows, kRank); }));
  }
}

TEST(prox_rules_work_in_single_precision) {
  std::vector<float> x = {1, 0.5F, -1};
  ascpd::prox::Simplex<float>(3, 1).apply(x.data(), 3, 1);
  CHECK((x == std::vector<float>{0.75F, 0.25F, 0}));
  x = {3, 0};
  ascpd::prox::Smooth<float>(2, 0.5F, true).apply(x.data(), 2, 1);
  CHECK_NEAR(x[0], 2, 1e-6);
  CHECK_NEAR(x[1], 1, 1e-6);
}

TEST(prox_smooth_goes_by_positions) {
  // In the order of the positions the steps are 1/2 and 3/2 of their mean, so the couplings are 6
  // and 2, and (2, 1, 3) solves the system for the targets (8, -9, 7).
  ascpd::prox::Smooth<double> smooth(3, 1.5, false, {4, 0, 1});
  std::vector<double> x = {7, 8, -9};
  smooth.apply(x.data(), 3, 1);
  CHECK_NEAR(x[0], 3, 1e-12);
  CHECK_NEAR(x[1], 2, 1e-12);
  CHECK_NEAR(x[2], 1, 1e-12);
  CHECK_NEAR(smooth.penalty(x.data(), 3), 7, 1e-12);
  for (const auto& positions : {std::vector<double>{0, 1}, std::vector<double>{0, 1, 1}}) {
    CHECK(throws<std::invalid_argument>(
        [&] { ascpd::prox::Smooth<double>(3, 1, false, positions); }));
  }
}
