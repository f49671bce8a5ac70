// ½ (x − m)²
struct Squared {
  static constexpr const char* kName = "squared";
  static constexpr bool kOfCounts = false;
  static constexpr Extra kExtra = Extra::kZeros;
  static constexpr double kMostCurvature = 1;

  template <class V>
  static Point<V> at(V x, V m, const Settings<V>& /*settings*/) {
    const V residual = x - m;
    return {residual * residual / 2, m, residual, splat<V>(1), V{}, m * m / 2};
  }
};
