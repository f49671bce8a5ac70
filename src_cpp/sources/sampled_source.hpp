// H and M from a batch of fibers.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "runtime/random.hpp"
#include "sources/equations.hpp"
#include "tensor/tensor.hpp"

namespace ascpd {

// Allocates only when it is made.
class SampledSource {
 public:
  // layouts[n] is the tensor that mode n's fibers are read from: the original, or a copy in which
  // they are contiguous. Unless it is `resident`, each batch must be given with its values.
  static std::unique_ptr<SampledSource> make(std::vector<std::shared_ptr<const Tensor>> layouts,
                                             bool resident, Shape batch_sizes, Index rank,
                                             bool single);
  virtual ~SampledSource() = default;

  virtual Index batch_size(int mode) const = 0;
  // The work of a step on that mode, and of a full MTTKRP, in entries that are read.
  virtual double step_work(int mode) const = 0;
  virtual double pass_work() const = 0;

  // From now on, in place of uniform draws. See LeverageSampler.
  virtual void draw_by_leverage() = 0;
  virtual void draw(int mode, Random& random) = 0;
  // Takes the caller's batch: rows of one index a mode, and optionally their entries as the rows
  // of a two-mode block that outlives the step.
  virtual void take(int mode, const Index* fibers, const Block* values) = 0;

  // The equations of the current batch. Missing entries take the values of the model with `point`
  // as its factor, so the gradient at `point` is that of the observed ones. `on_gram` gets H on
  // one thread while the others work on M; between steps only the stepped factor may change.
  virtual const Equations& equations(const Factors& factors, const Factor& point,
                                     const std::function<void(const Factor&)>& on_gram = {},
                                     double on_gram_cost = 0) = 0;
  // Call when the factors have been changed in another way.
  virtual void forget_factors() = 0;
};

}  // namespace ascpd
