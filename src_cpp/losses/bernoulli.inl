// x log(x / p) + (1 − x) log((1 − x) / (1 − p)), for the log-odds m of p.
struct Bernoulli {
  static constexpr const char* kName = "bernoulli";
  static constexpr bool kOfCounts = false;
  static constexpr Extra kExtra = Extra::kOffset;
  static constexpr double kMostCurvature = 0.25;

  template <class V>
  __attribute__((always_inline)) static Point<V> at(V x, V m, const Settings<V>& settings) {
    const V caution = settings.parameter;
    m += settings.offset;
    const V odds = exp_of_negative(-magnitude(m));  // of the less likely outcome
    const V unlikely = odds / (1 + odds);
    const V surprise = m > 0 ? x - 1 : x;
    const V descent = m > 0 ? surprise + unlikely : surprise - unlikely;
    V loss = log_of_one_plus(odds) - surprise * m;
    if (any(x * (1 - x) > 0)) loss += x_log_x(x) + x_log_x(1 - x);
    // Newton's curvature vanishes where the model is sure. A wrong entry could then ask for a step
    // of any length, and a right one would not object until its log-odds had changed sign.
    const V least = larger_of(magnitude(descent) / 4, caution / (1 + m * m));
    const V second = unlikely * (1 - unlikely);
    return {loss, x - descent, descent, larger_of(second, least), V{}, V{}, second};
  }
};
