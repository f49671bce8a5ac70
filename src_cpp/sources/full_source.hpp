// H and M from the whole tensor.
#pragma once

#include <limits>
#include <memory>
#include <optional>

#include "sources/cp_source.hpp"
#include "sources/mttkrp.hpp"
#include "sources/residual.hpp"
#include "sources/row_grams.hpp"

namespace ascpd {

// Missing entries are met in one of two ways. With their `pattern`, each row gets its exact H_i.
// Otherwise the model fills the holes, which majorizes the problem.
class FullSource final : public CpSource {
 public:
  FullSource(const std::shared_ptr<const Tensor>& tensor, bool single,
             const std::shared_ptr<const Tensor>& pattern, double cache_bytes)
      : CpSource(tensor->modes(), single),
        tensor_(tensor),
        fill_(fill_for(*tensor, pattern.get())),
        mttkrp_(Mttkrp::make(tensor, single, fill_, cache_bytes / (fill_ == Fill::kZero ? 2 : 1))) {
    if (fill_ == Fill::kZero) row_grams_.emplace(pattern, single, cache_bytes / 2);
  }

  // The same from copies that spare each pass the search for holes: the tensor with zeros in them,
  // and the indicator of its pattern.
  FullSource(const std::shared_ptr<const Tensor>& tensor, bool single,
             const std::shared_ptr<const Tensor>& zeroed,
             const std::shared_ptr<const Tensor>& indicator, double cache_bytes)
      : CpSource(tensor->modes(), single),
        tensor_(tensor),
        fill_(Fill::kZero),
        mttkrp_(Mttkrp::make(zeroed, single, Fill::kNone, cache_bytes / 2)),
        row_grams_(std::in_place, indicator, single, cache_bytes / 2, Fill::kNone) {}

  Misfit misfit(const Factors& factors) override {
    const Misfit quick = CpSource::misfit(factors);
    if (!(quick.squared_error < 300 * quick.noise)) return quick;
    // A close fit is lost in the cancellation, so measure it entry by entry.
    const double value = single() ? squared_error<float>(*tensor_, factors)
                                  : squared_error<double>(*tensor_, factors);
    const double epsilon =
        single() ? std::numeric_limits<float>::epsilon() : std::numeric_limits<double>::epsilon();
    const double floor = 8 * epsilon * quick.noise;
    return Misfit::of_squares(value, floor + 0.01 * std::sqrt(floor) * std::sqrt(value));
  }

  bool majorizes() const override { return fill_ == Fill::kModel; }

 private:
  void contract(int mode, const Factors& factors, Phase phase, Equations& equations) override {
    mttkrp_->compute(mode, factors, equations.mttkrp, phase);
    double filled = mttkrp_->filled_energy();
    if (fill_ == Fill::kModel) tensor_->sum_over_processes(&filled, 1);
    equations.energy = tensor_->energy + filled;
    if (row_grams_) row_grams_->compute(mode, factors, phase, equations);
  }

  std::shared_ptr<const Tensor> tensor_;
  Fill fill_;
  std::unique_ptr<Mttkrp> mttkrp_;
  std::optional<RowGrams> row_grams_;
};

}  // namespace ascpd
