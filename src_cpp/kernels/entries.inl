// Loops over runs of tensor entries, in which NaN marks a missing one.

template <class T>
void from_double(const double* in, double gain, T* out, Index count) {
  for (Index i = 0; i < count; ++i) out[i] = static_cast<T>(in[i] * gain);
}

// Squares are summed in float64, where those of float32 data cannot overflow.
template <class T>
void summarize(const T* data, Index count, Summary& total) {
  using Wide = Vector<double>;
  using V = Vector<T, kLanes<Wide> * sizeof(T)>;
  constexpr int kChains = 4;
  Wide energy[kChains] = {};
  Wide largest[kChains] = {};
  decltype(Wide{} == Wide{}) observed = {};
  Index i = 0;
  for (; i + kChains * kLanes<V> <= count; i += kChains * kLanes<V>) {
#pragma GCC unroll 4
    for (int c = 0; c < kChains; ++c) {
      Wide x = widen(load<V>(data + i + c * kLanes<V>));
      const auto present = x == x;
      observed -= present;
      x = (Wide)((decltype(observed))x & present & 0x7fffffffffffffffLL);
      energy[c] += x * x;
      largest[c] = x > largest[c] ? x : largest[c];
    }
  }
  total.missing += static_cast<double>(i) - sum_lanes(observed);
  for (int c = 0; c < kChains; ++c) {
    total.energy += sum_lanes(energy[c]);
    for (int lane = 0; lane < kLanes<V>; ++lane) {
      if (largest[c][lane] > total.largest) total.largest = largest[c][lane];
    }
  }
  for (; i < count; ++i) {
    const double x = __builtin_fabs(data[i]);
    if (x != x) {
      total.missing += 1;
      continue;
    }
    total.energy += x * x;
    if (x > total.largest) total.largest = x;
  }
}

template <class T>
double squared_distance(const T* data, const T* model, Index count) {
  using V = Vector<T>;
  const auto gap = [&](Index i) {
    const V x = load<V>(data + i);
    return x == x ? x - load<V>(model + i) : V{};
  };
  V even = {};
  V odd = {};
  Index i = 0;
  for (; i + 2 * kLanes<V> <= count; i += 2 * kLanes<V>) {
    const V first = gap(i);
    const V second = gap(i + kLanes<V>);
    even += first * first;
    odd += second * second;
  }
  if (i + kLanes<V> <= count) {
    const V last = gap(i);
    even += last * last;
    i += kLanes<V>;
  }
  double total = sum_lanes(even + odd);
  for (; i < count; ++i) {
    const double last = data[i] == data[i] ? data[i] - model[i] : 0;
    total += last * last;
  }
  return total;
}
