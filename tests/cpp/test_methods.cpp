// Each method fits a low-rank tensor, and a sampled step allocates nothing.
#include "allocations.hpp"
#include "check.hpp"
#include "helpers.hpp"
#include "kernels/dispatch.hpp"
#include "methods/adacpd.hpp"
#include "methods/ascpd.hpp"
#include "methods/brascpd.hpp"
#include "methods/extrapolated.hpp"
#include "methods/nals.hpp"
#include "sources/full_source.hpp"

namespace {

using namespace helpers;
using ModelPointer = std::shared_ptr<Model>;

constexpr Index kRank = 9;
const Shape kShape{40, 21, 18};

// Calls fit(tensor, model, single) in each setting, and checks the model that it leaves.
template <class Fit>
void check_fits(const Fit& fit) {
  for (int variant = 0; variant < 8; ++variant) {
    const Example example(kShape, 3, 1 + variant % 2, (variant & 2) != 0 ? 0.2 : 0);
    const auto model = std::make_shared<Model>();
    model->factors = random_factors(kShape, kRank);
    model->scales.assign(3, Scale::kFree);
    model->free_modes = {0, 1, 2};
    for (const Index length : kShape) {
      model->proxes.push_back(make_prox({"interval", {{"lower", 0}}}, length, kRank));
    }
    team::with_threads(team::threads(), [&] { fit(example, model, (variant & 4) != 0); });
    CHECK(example.squared_error(model->factors) < 0.05 * example.tensor->energy);
    for (const Factor& factor : model->factors) {
      for (Index at = 0; at < factor.size(); ++at) {
        CHECK(at % factor.stride() < kRank ? factor.data()[at] >= 0 : factor.data()[at] == 0);
      }
    }
  }
}

template <class Rule, class... Settings>
void check_sampled(Settings... settings) {
  instruction_set();  // its first call in a process allocates
  check_fits([=](const Example& example, const ModelPointer& model, bool single) {
    const long at_first = allocation_count();
    const auto& tensor = example.tensor;
    Rule method(model,
                SampledSource::make({tensor, tensor, tensor}, true, {300, 500, 70}, kRank, single),
                settings...);
    method.run(30, Random(0));  // in which each part makes its scratch space, once
    const long before = allocation_count();
    method.run(200, Random(1));
    const long after = allocation_count();
    CHECK(before > at_first);
    CHECK(after == before);
  });
}

TEST(methods_ascpd) { check_sampled<Ascpd>(100.0, true); }
TEST(methods_ascpd_without_momentum) { check_sampled<Ascpd>(100.0, false); }
TEST(methods_brascpd) { check_sampled<BrasCpd>(1.5, 1e-6); }
TEST(methods_adacpd) { check_sampled<AdaCpd>(0.3, 1e-6, 0.0); }

// sweep(method, source) returns the squared error that the method reports.
template <class Rule, class Sweep>
void check_sweeps(const Sweep& sweep) {
  for (const bool row_grams : {false, true}) {
    check_fits([&](const Example& example, const ModelPointer& model, bool single) {
      FullSource source(example.tensor, single, row_grams ? example.tensor : nullptr, 1e9);
      Rule method(model);
      double reported = 0;
      for (int n = 0; n < 6; ++n) reported = sweep(method, source);
      const double excess = reported - example.squared_error(model->factors);
      const double rounding = example.tensor->energy * (single ? 1e-6 : 1e-12);
      CHECK(excess > -rounding && (source.majorizes() || excess < rounding));
    });
  }
}

TEST(methods_nals) {
  check_sweeps<Nals>(
      [](Nals& method, SweepSource& source) { return method.sweep(source).squared_error; });
}

TEST(methods_extrapolated_sweeps) {
  check_sweeps<ExtrapolatedSweeps>([](ExtrapolatedSweeps& method, SweepSource& source) {
    method.sweep(source, 1e-3);
    return method.score().misfit.squared_error;
  });
}

}  // namespace
