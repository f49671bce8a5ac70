// ½ (x − m)² up to a threshold, and a straight line beyond it.
struct Huber {
  static constexpr const char* kName = "huber";
  static constexpr bool kOfCounts = false;
  static constexpr double kMostCurvature = 1;

  // The parabola is that of reweighted least squares, which lies above the loss.
  template <class V>
  static Point<V> at(V x, V m, V threshold) {
    const V residual = x - m;
    const V weight = threshold / larger_of(magnitude(residual), threshold);
    const V pull = weight * residual;
    return {pull * (residual - pull / 2), m, pull, weight, pull * (residual - pull)};
  }
};
