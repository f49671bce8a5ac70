// Every loss at the width kVectorBytes, which the including file sets.

#include "kernels/vector.inl"

#include "kernels/elementary.inl"

// What a loss says of entries x and the model's values m there.
template <class V>
struct Point {
  V loss;       // half the deviance
  V mean;       // the expected value of x
  V pull;       // −∂loss/∂m
  V curvature;  // of a parabola that may stand in for the loss
  V excess{};   // of the loss, where an entry is taken for an outlier
};

#include "losses/bernoulli.inl"
#include "losses/huber.inl"
#include "losses/poisson.inl"
#include "losses/squared.inl"

template <class Loss, class T, bool Measures>
void mix(const LossRun<T>& run) {
  using V = Vector<T>;
  const V one = splat<V>(1);
  const V parameter = splat<V>(run.parameter);
  const V of_pull = splat<V>(run.mixture.of_pull);
  const V of_curvature = splat<V>(run.mixture.of_curvature);
  const V shared = splat<V>(run.mixture.shared);
  const V own = splat<V>(run.mixture.own);
  V loss = {}, curvatures = {}, squared_error = {}, excess = {}, model = {}, model_squares = {};
  const auto at = [&](V x, V weight, V m) __attribute__((always_inline)) {
    const auto seen = x == x;
    const V fitted = seen ? m : V{};
    x = seen ? x : V{};
    weight = seen ? weight : V{};
    const Point<V> point = Loss::at(x, fitted, parameter);
    const V curvature = weight * point.curvature;
    if constexpr (Measures) {
      const V gap = seen ? x - point.mean : V{};
      loss += weight * point.loss;
      curvatures += curvature;
      squared_error += gap * gap;
      excess += weight * point.excess;
      model += fitted;
      model_squares += fitted * fitted;
    }
    return of_pull * weight * point.pull + of_curvature * curvature +
           (shared + own * curvature) * m;
  };

  const T* const data = run.data;
  const T* const weights = run.weights;
  T* const values = run.model;
  const Index count = run.count;
  Index i = 0;
  for (; i + kLanes<V> <= count; i += kLanes<V>) {
    const V weight = weights != nullptr ? load<V>(weights + i) : one;
    store(values + i, at(load<V>(data + i), weight, load<V>(values + i)));
  }
  if (i < count) {
    V x = splat<V>(__builtin_nan(""));
    V weight = one;
    V m = {};
    for (Index lane = 0; i + lane < count; ++lane) {
      x[lane] = data[i + lane];
      m[lane] = values[i + lane];
      if (weights != nullptr) weight[lane] = weights[i + lane];
    }
    m = at(x, weight, m);
    for (Index lane = 0; i + lane < count; ++lane) values[i + lane] = m[lane];
  }
  if constexpr (Measures) {
    run.totals->loss += sum_lanes(loss);
    run.totals->curvature += sum_lanes(curvatures);
    run.totals->squared_error += sum_lanes(squared_error);
    run.totals->excess += sum_lanes(excess);
    run.totals->model += sum_lanes(model);
    run.totals->model_squares += sum_lanes(model_squares);
  }
}

template <class Loss, class T>
void run_loss(const LossRun<T>& run) {
  (run.totals != nullptr ? mix<Loss, T, true> : mix<Loss, T, false>)(run);
}

template <class Loss>
constexpr LossKernels kRow{Loss::kName, Loss::kOfCounts, Loss::kMostCurvature,
                           run_loss<Loss, float>, run_loss<Loss, double>};

constexpr LossKernels kLosses[] = {kRow<Squared>, kRow<Huber>, kRow<Poisson>, kRow<Bernoulli>, {}};
