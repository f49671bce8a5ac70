// The MTTKRP and the residual against loops over the entries.
#include "check.hpp"
#include "helpers.hpp"
#include "sources/mttkrp.hpp"
#include "sources/residual.hpp"

namespace {

using namespace helpers;

const std::vector<Shape> kShapes{{1, 1},       {13, 7},      {2, 530},       {5, 1, 9},
                                 {33, 29, 31}, {3, 4, 5, 6}, {2, 3, 2, 3, 4}};

Factor plain_mttkrp(const Example& example, const Factors& factors, int mode, Fill fill) {
  Factor result(factors[mode].rows(), factors[mode].cols());
  for_each_entry(example.tensor->shape, [&](Index at, const Shape& index) {
    double value = fill == Fill::kIndicator ? 1 : example.values[at];
    if (std::isnan(example.values[at])) {
      value = fill == Fill::kModel ? model_entry(factors, index) : 0;
    }
    for (Index r = 0; r < result.cols(); ++r) {
      result(index[mode], r) += value * component(factors, index, r, mode);
    }
  });
  return result;
}

void check_mttkrp(const Shape& shape, Fill fill, int threads = 2) {
  const Example example(shape, 2, threads, fill == Fill::kNone ? 0 : 0.3);
  const Factors factors = random_factors(shape, 9);
  Factors expected;
  for (int mode = 0; mode < example.tensor->modes(); ++mode) {
    expected.push_back(plain_mttkrp(example, factors, mode, fill));
  }
  for (const bool single : {false, true}) {
    for (const double cache_bytes : {0.0, 1e9}) {
      const auto mttkrp = Mttkrp::make(example.tensor, single, fill, cache_bytes);
      for (int mode = 0; mode < example.tensor->modes(); ++mode) {
        Factor result;
        mttkrp->compute(mode, factors, result);
        CHECK(result.size() == expected[mode].size());
        for (Index at = 0; at < result.size(); ++at) {
          const double wanted = expected[mode].data()[at];
          CHECK_NEAR(result.data()[at], wanted, wanted * (single ? 1e-5 : 1e-13));
        }
      }
    }
  }
}

TEST(sources_mttkrp_with_every_fill) {
  for (const Shape& shape : kShapes) {
    for (const Fill fill : {Fill::kNone, Fill::kZero, Fill::kModel, Fill::kIndicator}) {
      check_mttkrp(shape, fill);
    }
  }
}

TEST(sources_mttkrp_with_more_threads_than_rows) {
  for (const Shape& shape : {Shape{3, 2, 9000}, Shape{9000, 2, 3}}) {
    check_mttkrp(shape, Fill::kModel, 7);
  }
}

TEST(sources_residual) {
  for (const Shape& shape : kShapes) {
    for (const double missing : {0.0, 0.3}) {
      const Example example(shape, 2, 2, missing);
      const Factors factors = random_factors(shape, 9);
      const double expected = example.squared_error(factors);
      CHECK_NEAR(squared_error<double>(*example.tensor, factors), expected, 1e-12 * expected);
      CHECK_NEAR(squared_error<float>(*example.tensor, factors), expected, 1e-5 * expected);
    }
  }
}

}  // namespace
