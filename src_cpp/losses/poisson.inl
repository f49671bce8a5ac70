// x log(x / m) − x + m, for the rate m ≥ 0.
struct Poisson {
  static constexpr const char* kName = "poisson";
  static constexpr bool kOfCounts = true;
  static constexpr Extra kExtra = Extra::kZeros;
  static constexpr double kMostCurvature = 1;
  // Of the count. A constraint can force a rate to 0, and the loss must stay finite.
  static constexpr double kLeastRate = 1e-18;

  // The slope is 1 − x / m, and a loss of counts gives its two terms as `curvature` and `descent`.
  template <class V>
  __attribute__((always_inline)) static Point<V> at(V x, V m, const Settings<V>& /*settings*/) {
    const V rate = larger_of(m, x * splat<V>(kLeastRate));
    const V ratio = x > 0 ? x / rate : V{};
    // In this form, the ratio's rounding cancels where the fit is close.
    return {rate * (x_log_x(ratio) - (ratio - 1)), m, ratio, splat<V>(1), V{}, m};
  }
};
