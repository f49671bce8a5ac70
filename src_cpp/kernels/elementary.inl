// Exponentials and logarithms of whole vectors, to within a few units of the last place.

template <class V>
struct Format {
  static constexpr bool kSingle = sizeof(V{}[0]) == 4;
  using Real = std::conditional_t<kSingle, float, double>;
  using Word = std::conditional_t<kSingle, std::uint32_t, std::uint64_t>;
  using Bits = Vector<Word, sizeof(V)>;
  static constexpr int kFraction = kSingle ? 23 : 52;
  static constexpr Word kBias = kSingle ? 127 : 1023;
  // Adding this rounds a small number to an integer, and leaves that in the lowest bits.
  static constexpr Real kRounder = kSingle ? 0x1.8p23 : 0x1.8p52;
};

template <class V>
inline V splat(double value) {
  return V{} + static_cast<typename Format<V>::Real>(value);
}

// Σ Coefficient::of(n) xⁿ over `Terms` terms from `First` on, less its factor x^First. It is summed
// by halves, since Horner's rule would wait for each product in turn.
template <class Coefficient, int Terms, int First = 0, class V>
__attribute__((always_inline)) inline V series(V x) {
  if constexpr (Terms == 1) {
    constexpr double kValue = Coefficient::of(First);
    return splat<V>(kValue);
  } else {
    constexpr int kHalf = Terms > 8 ? 8 : Terms > 4 ? 4 : Terms > 2 ? 2 : 1;
    V power = x;
    for (int degree = 1; degree < kHalf; degree *= 2) power *= power;
    return series<Coefficient, kHalf, First>(x) +
           power * series<Coefficient, Terms - kHalf, First + kHalf>(x);
  }
}

struct OfExp {
  static constexpr double of(int n) { return n < 2 ? 1 : of(n - 1) / n; }
};

struct OfAtanh {
  static constexpr double of(int n) { return 2.0 / (2 * n + 1); }
};

// log((1 + s) / (1 − s)), from the first `Terms` odd powers.
template <int Terms, class V>
__attribute__((always_inline)) inline V twice_atanh(V s) {
  return s * series<OfAtanh, Terms>(s * s);
}

// For x ≤ 0. It stops falling while its square is still a normal number.
template <class V>
__attribute__((always_inline)) inline V exp_of_negative(V x) {
  using F = Format<V>;
  x = larger_of(x, splat<V>(F::kSingle ? -40 : -300));
  const V shifted = x * splat<V>(1.4426950408889634) + F::kRounder;
  const V whole = shifted - F::kRounder;
  // log 2 in two parts, of which the first has so few digits that its product is exact.
  const V rest = x - whole * splat<V>(0.693145751953125) - whole * splat<V>(1.4286068203094173e-6);
  const V sum = series<OfExp, F::kSingle ? 8 : 14>(rest);
  return sum * (V)(((typename F::Bits)shifted + F::kBias) << F::kFraction);
}

// For 0 ≤ x ≤ 1.
template <class V>
__attribute__((always_inline)) inline V log_of_one_plus(V x) {
  return twice_atanh<Format<V>::kSingle ? 7 : 16>(x / (2 + x));
}

// x log x for x ≥ 0, which is 0 at 0.
template <class V>
inline V x_log_x(V x) {
  using F = Format<V>;
  using Bits = typename F::Bits;
  // x = fraction 2^exponent, with the fraction between √½ and √2.
  const Bits offset = (Bits)splat<V>(1) - (Bits)splat<V>(0.7071067811865476);
  const Bits exponent = (((Bits)x + offset) >> F::kFraction) - F::kBias;
  const V fraction = (V)((Bits)x - (exponent << F::kFraction));
  const V whole = (V)(exponent + (Bits)splat<V>(F::kRounder)) - F::kRounder;
  return x * (whole * splat<V>(0.6931471805599453) +
              twice_atanh<F::kSingle ? 5 : 11>((fraction - 1) / (fraction + 1)));
}
