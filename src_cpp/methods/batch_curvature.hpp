// Makes the equations of a batch of fibers safe to step on.
#pragma once

#include "methods/tuning.hpp"
#include "sources/equations.hpp"

namespace ascpd {

// A batch may miss the few entries that hold a row back, or give one of them a huge weight. So the
// step keeps the batch's gradient, but takes its size from the curvature of the recent batches:
// the row's own, and the mean of all rows.
class BatchCurvature {
 public:
  const Equations& applied(const Equations& equations, int mode, const Factors& factors) {
    // NOLINTNEXTLINE(bugprone-return-const-ref-from-parameter): the source owns them
    if (!equations.has_row_grams()) return equations;
    const Factor& factor = factors[mode];
    const Factor& batch = equations.row_grams;
    recent_.resize(factors.size());
    Factor& recent = recent_[mode];
    if (recent.rows() != batch.rows() || recent.cols() != batch.cols()) recent = batch;

    std::vector<double> mean(batch.stride());
    for (Index i = 0; i < batch.rows(); ++i) {
      double* row = recent.row(i);
      const double* latest = batch.row(i);
      for (Index at = 0; at < batch.stride(); ++at) {
        row[at] += tuning::kBatchShare * (latest[at] - row[at]);
        mean[at] += row[at];
      }
    }
    for (double& sum : mean) sum /= static_cast<double>(batch.rows());

    safe_.gram = equations.gram;
    safe_.energy = equations.energy;
    safe_.row_grams.scratch(batch.rows(), batch.cols());
    safe_.mttkrp.reset(factor.rows(), factor.cols());
    team::run_on_rows(batch, [&](Range rows) {
      Factor gradient(1, factor.cols());
      for (Index i = rows.first; i < rows.end(); ++i) {
        double* gram = safe_.row_grams.row(i);
        for (Index at = 0; at < batch.stride(); ++at)
          gram[at] = (recent(i, at) + mean[at]) / tuning::kBatchShare;
        equations.gradient(factor, {i, 1}, gradient);
        double* target = safe_.mttkrp.row(i);
        safe_.apply_row_gram(i, factor.row(i), target);
        for (Index r = 0; r < factor.cols(); ++r) target[r] -= gradient(0, r);
      }
    });
    return safe_;
  }

  void forget() { *this = {}; }

 private:
  Factors recent_;  // a mode's row Grams, averaged over its recent batches
  Equations safe_;
};

}  // namespace ascpd
