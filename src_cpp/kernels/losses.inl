// Every loss at the width kVectorBytes, which the including file sets.

#include "kernels/vector.inl"

#include "kernels/elementary.inl"

// What a loss says of entries x and the model's values m there.
template <class V>
struct Point {
  V loss;       // half the deviance
  V mean;       // the expected value of x
  V descent;    // −∂loss/∂m
  V curvature;  // of a parabola that may stand in for the loss
  V excess{};   // of the loss, where an entry is taken for an outlier
  V of_zero{};  // the loss if x were 0, where that has a closed form over a whole tensor
  V second{};   // ∂²loss/∂m², for a loss with an offset
};

template <class V>
struct Settings {
  V parameter, offset, limit;
};

// Which of a point's optional fields a loss sets.
enum class Extra : std::uint8_t { kExcess, kZeros, kOffset };

#include "losses/bernoulli.inl"
#include "losses/huber.inl"
#include "losses/poisson.inl"
#include "losses/squared.inl"

template <class Loss, class T, bool Measures>
void mix(const LossRun<T>& run) {
  using V = Vector<T>;
  const V one = splat<V>(1);
  const double limit = run.settings.limit > 0 ? run.settings.limit : __builtin_inf();
  const Settings<V> settings{splat<V>(run.settings.parameter), splat<V>(run.settings.offset),
                             splat<V>(limit)};
  const V of_descent = splat<V>(run.mixture.of_descent);
  const V of_curvature = splat<V>(run.mixture.of_curvature);
  const V shared = splat<V>(run.mixture.shared);
  const V own = splat<V>(run.mixture.own);
  V loss = {}, curvatures = {}, squared_error = {};
  V excess = {}, loss_of_zeros = {}, error_of_zeros = {}, descents = {}, seconds = {};
  const auto at = [&](V x, V weight, V m) __attribute__((always_inline)) {
    const auto seen = x == x;
    const V fitted = seen ? m : V{};
    x = seen ? x : V{};
    weight = seen ? weight : V{};
    const Point<V> point = Loss::at(x, fitted, settings);
    const V curvature = weight * point.curvature;
    if constexpr (Measures) {
      const V gap = seen ? x - point.mean : V{};
      loss += weight * point.loss;
      curvatures += curvature;
      squared_error += gap * gap;
      if constexpr (Loss::kExtra == Extra::kExcess) {
        excess += weight * point.excess;
      } else if constexpr (Loss::kExtra == Extra::kZeros) {
        loss_of_zeros += weight * point.of_zero;
        error_of_zeros += fitted * fitted;
      } else {
        descents += weight * point.descent;
        seconds += weight * point.second;
      }
    }
    return of_descent * weight * point.descent + of_curvature * curvature +
           (shared + own * curvature) * m;
  };

  const T* const data = run.data;
  const T* const weights = run.weights;
  T* const values = run.model;
  const Index count = run.count;
  const Index rest = count % kLanes<V>;
  const V missing = splat<V>(__builtin_nan(""));
  if (rest > 0 && count > rest) {
    // The last vector overlaps the one before, whose lanes count as missing and stay as they are.
    V lanes = {};
    for (Index lane = 0; lane < kLanes<V>; ++lane) lanes[lane] = static_cast<T>(lane);
    const auto is_own = lanes >= splat<V>(static_cast<double>(kLanes<V> - rest));
    const Index i = count - kLanes<V>;
    const V m = load<V>(values + i);
    const V weight = weights != nullptr ? load<V>(weights + i) : one;
    const V mixed = at(is_own ? load<V>(data + i) : missing, weight, m);
    store(values + i, is_own ? mixed : m);
  } else if (rest > 0) {
    V x = missing;
    V weight = one;
    V m = {};
    for (Index lane = 0; lane < rest; ++lane) {
      x[lane] = data[lane];
      m[lane] = values[lane];
      if (weights != nullptr) weight[lane] = weights[lane];
    }
    m = at(x, weight, m);
    for (Index lane = 0; lane < rest; ++lane) values[lane] = m[lane];
  }
  for (Index i = 0; i < count - rest; i += kLanes<V>) {
    const V weight = weights != nullptr ? load<V>(weights + i) : one;
    store(values + i, at(load<V>(data + i), weight, load<V>(values + i)));
  }
  if constexpr (Measures) {
    run.totals->loss += folded<T, kVectorBytes>(loss);
    run.totals->curvature += folded<T, kVectorBytes>(curvatures);
    run.totals->squared_error += folded<T, kVectorBytes>(squared_error);
    run.totals->excess += folded<T, kVectorBytes>(excess);
    run.totals->loss_of_zeros += folded<T, kVectorBytes>(loss_of_zeros);
    run.totals->error_of_zeros += folded<T, kVectorBytes>(error_of_zeros);
    run.totals->offset_descent += folded<T, kVectorBytes>(descents);
    run.totals->offset_curvature += folded<T, kVectorBytes>(seconds);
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
