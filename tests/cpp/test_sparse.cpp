// The sparse sources against loops over the entries.
#include "check.hpp"
#include "listed.hpp"
#include "sparse/sparse_batches.hpp"
#include "sparse/sparse_error.hpp"
#include "sparse/sparse_source.hpp"

namespace {

using namespace helpers;

void check_same(const Factor& found, const Factor& wanted, double tolerance) {
  CHECK(found.size() == wanted.size());
  for (Index at = 0; at < found.size(); ++at) {
    CHECK_NEAR(found.data()[at], wanted.data()[at], wanted.data()[at] * tolerance);
  }
}

// Each factor changes after its turn, so that a stale partial product would show.
void check_sweeps(const Listed& tensor, const ModeGroups& groups, Index rank) {
  for (const bool single : {false, true}) {
    for (const bool copies : {false, true}) {
      const auto source = make_sparse_source(tensor.list, groups, single, copies);
      Factors factors = random_factors(tensor.list->shape, rank);
      for (int turn = 0; turn <= tensor.list->modes(); ++turn) {
        const int mode = turn % tensor.list->modes();
        const Equations& found = source->equations(mode, factors, Phase::kFixed);
        const Equations wanted = tensor.equations(mode, factors);
        check_same(found.mttkrp, wanted.mttkrp, single ? 1e-5 : 1e-12);
        check_same(found.row_grams, wanted.row_grams, single ? 1e-5 : 1e-12);
        factors[mode] = random_factor(factors[mode].rows(), rank);
      }
    }
  }
}

TEST(sparse_equations_with_every_kind_of_grouping) {
  for (const bool missing : {false, true}) {
    for (const double share : {0.0, 0.1}) {
      const Listed tensor({9, 4, 5, 3, 6}, share, missing, 2);
      check_sweeps(tensor, {{0}, {1}, {2}, {3}, {4}}, 3);
      check_sweeps(tensor, {{0, 1}, {2, 3, 4}}, 5);
      check_sweeps(tensor, {{4}, {0, 2}, {1, 3}}, 2);
      check_sweeps(tensor, {{1}, {0, 2, 3, 4}}, 1);
    }
  }
}

TEST(sparse_equations_at_every_width) {
  const Listed tensor({20, 7, 6}, 0.3, false, 1);
  for (const Index rank : {8, 9, 17, 32, 45}) check_sweeps(tensor, {{0}, {1, 2}}, rank);
}

TEST(sparse_equations_of_a_skewed_tensor_on_many_threads) {
  check_sweeps(Listed({40, 150, 100}, 0.01, false, 5), {{0, 1}, {2}}, 4);
  check_sweeps(Listed({3, 9000}, 0.01, true, 5), {{0}, {1}}, 3);
}

TEST(sparse_batches_of_all_fibers_give_the_whole_mttkrp) {
  for (const double share : {0.0, 0.2}) {
    const Listed tensor({9, 8, 7}, share, false, 1);
    const Factors factors = random_factors(tensor.list->shape, 5);
    const auto source = make_sparse_batches(tensor.list, {0, 1, 2}, {56, 63, 72}, 5);
    Random random;
    for (int mode = 0; mode < 3; ++mode) {
      source->draw(mode, random);
      check_same(source->equations(factors, factors[mode]).mttkrp,
                 tensor.equations(mode, factors).mttkrp, 1e-12);
    }
  }
}

// At rank 1 a fiber's probability goes as its term of H, so any weighted batch gives H exactly.
TEST(sparse_batches_by_leverage_follow_the_factors) {
  const Listed tensor({9, 8, 7}, 0.2, true, 1);
  Factors factors = random_factors(tensor.list->shape, 1);
  const auto source = make_sparse_batches(tensor.list, {0, 1, 2}, {5, 5, 5}, 1);
  source->draw_by_leverage();
  Random random;
  for (const int mode : {0, 1, 1, 2, 0}) {
    source->draw(mode, random);
    const Equations& found = source->equations(factors, factors[mode]);
    double whole = 1;
    for (int m = 0; m < 3; ++m) whole *= m == mode ? 1 : dot(factors[m], factors[m]);
    CHECK_NEAR(found.gram(0, 0), found.fraction * whole, 1e-9 * whole);
    factors[mode] = random_factor(factors[mode].rows(), 1);
    factors[mode](0, 0) = 0;  // never to be drawn
  }
}

TEST(sparse_tuples_that_outgrow_their_table) {
  const Listed tensor({400, 300, 2}, 0.02, false, 1);
  const Tuples tuples = find_tuples(*tensor.list, {0, 1});
  std::vector<Shape> distinct;
  for (Index e = 0; e < tensor.list->count; ++e) {
    const Id* found = &tuples.indices[Index{2} * tuples.of_entry[e]];
    CHECK(found[0] == tensor.places[e][0] && found[1] == tensor.places[e][1]);
    distinct.push_back({found[0], found[1]});
  }
  CHECK(std::unique(distinct.begin(), distinct.end()) - distinct.begin() == tuples.count);
}

TEST(sparse_error) {
  for (const bool missing : {false, true}) {
    const Listed tensor({30, 20, 25}, 0.1, missing, 3);
    const Factors factors = random_factors(tensor.list->shape, 19);
    double expected = 0;
    std::size_t e = 0;
    for_each_entry(tensor.list->shape, [&](Index, const Shape& index) {
      const bool is_listed = e < tensor.places.size() && tensor.places[e] == index;
      const double value = is_listed ? tensor.values[e++] : 0;
      if (is_listed || !missing) expected += std::pow(value - model_entry(factors, index), 2);
    });
    CHECK_NEAR(squared_error(*tensor.list, factors), expected, 1e-12 * expected);
  }
}

TEST(sparse_kernels_agree_across_instruction_sets) {
  const Factor rows = random_factor(5, 22);
  const double* matrices[] = {rows.data(), rows.data()};
  const Id ids[] = {0, 1, 2, 3, 4, 4};
  const Id starts[] = {7, 10};
  const Id target = 0;
  const double weights[] = {2, 3, 5};
  for (const InstructionSet* set : supported_instruction_sets()) {
    const Gather<double> gather{matrices, 2, rows.stride(), ids};
    Factor sum(1, 22);
    Factor products(3, 22);
    double totals[3];
    sparse_kernels<double>(*set).sum_runs(gather, weights, {starts, &target, 1}, sum.data());
    sparse_kernels<double>(*set).multiply_rows(gather, 3, products.data());
    sparse_kernels<double>(*set).evaluate(gather, 3, totals);
    for (Index e = 0; e < 3; ++e) {
      for (Index r = 0; r < 22; ++r) {
        CHECK(products(e, r) == rows(ids[2 * e], r) * rows(ids[2 * e + 1], r));
        sum(0, r) -= weights[e] * products(e, r);
        totals[e] -= products(e, r);
      }
      CHECK_NEAR(totals[e], 0, 1e-13);
    }
    for (Index r = 0; r < 22; ++r) CHECK_NEAR(sum(0, r), 0, 1e-13);
  }
}

}  // namespace
