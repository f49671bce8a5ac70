// The step loop that the methods on sampled fibers share.
#pragma once

#include "methods/method.hpp"
#include "sources/sampled_source.hpp"

namespace ascpd {

// All that an update rule may touch.
struct Step {
  int mode;
  double number;  // k, from 1
  double gain;    // this mode's multiple of a step size that was set beforehand
  SampledSource& source;
  const Factors& factors;
  Prox& prox;
  const Factor& current;  // A
  Factor& next;           // A⁺, which the rule writes
};

class StochasticMethod : public Method {
 public:
  StochasticMethod(std::shared_ptr<Model> model, std::shared_ptr<SampledSource> source)
      : model_(std::move(model)),
        source_(std::move(source)),
        next_(model_->zeros()),
        gains_(next_.size(), 1) {}

  void set_gain(int mode, double gain) { gains_.at(mode) = gain; }

  void run(Index steps, Random random) {
    source_->forget_factors();
    const std::vector<int>& modes = model_->free_modes;
    for (Index n = 0; n < steps; ++n) {
      const int mode = modes[random.below(static_cast<Index>(modes.size()))];
      source_->draw(mode, random);
      advance(mode);
      team::poll();
    }
  }

  // One step on the caller's fibers; see SampledSource::take.
  void step(int mode, const Index* fibers, const Block* values) {
    source_->forget_factors();
    source_->take(mode, fibers, values);
    advance(mode);
  }

  void visit_state(StateVisitor& visitor) override { visitor.visit("steps", steps_); }

  const Model& model() const { return *model_; }
  const SampledSource& source() const { return *source_; }

 private:
  // Returns false to skip the step.
  virtual bool update(const Step& step) = 0;

  void advance(int mode) {
    Factors& factors = model_->factors;
    if (update({mode, ++steps_, gains_[mode], *source_, factors, *model_->proxes[mode],
                factors[mode], next_[mode]})) {
      std::swap(factors[mode], next_[mode]);
    }
  }

  std::shared_ptr<Model> model_;
  std::shared_ptr<SampledSource> source_;
  Factors next_;
  std::vector<double> gains_;
  double steps_ = 0;
};

}  // namespace ascpd
