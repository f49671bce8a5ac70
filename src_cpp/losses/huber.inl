// ½ (x − m)² up to a threshold, and a straight line beyond it.
struct Huber {
  static constexpr const char* kName = "huber";
  static constexpr bool kOfCounts = false;
  static constexpr Extra kExtra = Extra::kExcess;
  static constexpr double kMostCurvature = 1;

  // The parabola is that of reweighted least squares, which lies above the loss.
  template <class V>
  static Point<V> at(V x, V m, const Settings<V>& settings) {
    const V threshold = settings.parameter;
    const V residual = larger_of(smaller_of(x, settings.limit), -settings.limit) - m;
    const V weight = threshold / larger_of(magnitude(residual), threshold);
    const V descent = weight * residual;
    return {descent * (residual - descent / 2), m, descent, weight, descent * (residual - descent)};
  }
};
