// The inner solvers reach their subproblem's optimum: a fixed point of the proximal gradient step.
#include "check.hpp"
#include "helpers.hpp"
#include "methods/inner/interval_solver.hpp"
#include "methods/inner/prox_solver.hpp"

namespace {

using namespace helpers;

// With `row_grams`, row i has a share of H of its own.
void check_optimum(const ProxSpec& spec, Index rows, Index rank, bool row_grams) {
  const auto share_of = [&](Index i) { return row_grams ? 1 - 0.1 * (i % 3) : 1; };
  Equations equations;
  equations.gram = random_gram(rank, 2);
  for (Index r = 0; r < rank; ++r) equations.gram(r, r) += 2;
  equations.mttkrp.reset(rows, rank);
  if (row_grams) equations.row_grams.reset(rows, rank * (rank + 1) / 2);
  for_each_entry({rows, rank}, [&](Index, const Shape& at) {
    const Index i = at[0], r = at[1];
    equations.mttkrp(i, r) = uniform(-2, 4);
    for (Index s = 0; row_grams && s <= r; ++s) {
      equations.row_grams(i, r * (r + 1) / 2 + s) = share_of(i) * equations.gram(r, s);
    }
  });

  IntervalSolver interval_solver(rank);
  ProxSolver prox_solver(rank);
  const ColumnOrders orders(rank);
  const auto prox = make_prox(spec, rows, rank);
  Factor factor = random_factor(rows, rank);
  prox->apply(factor, 0);
  for (Index turn = 0; turn < 40; ++turn) {
    const InnerSettings settings{1e-3, orders.from(turn), 10, 1e-3};
    if (const auto bounds = prox->interval()) {
      interval_solver.solve(equations, *bounds, settings, factor);
    } else {
      prox_solver.solve(equations, *prox, settings, factor);
    }
  }

  constexpr double kStep = 0.1;
  const Factor pushed = times_transposed(factor, equations.gram);
  Factor moved = factor;
  for_each_entry({rows, rank}, [&](Index, const Shape& at) {
    const Index i = at[0], r = at[1];
    moved(i, r) -= kStep * (share_of(i) * pushed(i, r) - equations.mttkrp(i, r));
  });
  prox->apply(moved, kStep);
  for (Index at = 0; at < factor.size(); ++at)
    CHECK_NEAR(moved.data()[at], factor.data()[at], 1e-6);
}

void check_sizes(const ProxSpec& spec) {
  for (const Index rows : {1, 7, 53}) {
    for (const Index rank : {1, 6}) {
      for (const bool row_grams : {false, true}) check_optimum(spec, rows, rank, row_grams);
    }
  }
}

TEST(inner_unconstrained) { check_sizes({"interval", {}}); }
TEST(inner_nonnegative) { check_sizes({"interval", {{"lower", 0}}}); }
TEST(inner_box) { check_sizes({"interval", {{"lower", 0.1}, {"upper", 0.5}}}); }
TEST(inner_penalty) { check_sizes({"l1", {{"strength", 0.5}}}); }
TEST(inner_constraint_on_columns) { check_sizes({"simplex", {{"total", 1}}}); }
TEST(inner_constraint_on_rows) { check_sizes({"simplex", {{"total", 1}, {"axis", 1}}}); }

}  // namespace
