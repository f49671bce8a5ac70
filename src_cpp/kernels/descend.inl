// Coordinate descent with one row of the factor in each SIMD lane.

template <int Vectors>
void descend_lanes(const CoordinateDescent& d, Index first_lane) {
  using V = Vector<float>;
  const Index lanes = d.lanes;
  const Index rank = d.rank;
  float* step = d.step + first_lane;
  double first_change = 0;
  for (int sweep = 0; sweep < d.max_sweeps; ++sweep) {
    V change = {};
    for (Index position = 0; position < rank; ++position) {
      const Index r = d.orders[sweep * rank + position];
      const Index at = r * lanes + first_lane;
      const float* gram = d.gram + r * d.gram_stride;
      V even[Vectors];
      V odd[Vectors] = {};
#pragma GCC unroll 6
      for (int v = 0; v < Vectors; ++v) even[v] = load<V>(d.pull + at + v * kLanes<V>);
      const float* other = step;
      Index s = 0;
      for (; s + 2 <= rank; s += 2, other += 2 * lanes) {
#pragma GCC unroll 6
        for (int v = 0; v < Vectors; ++v) {
          even[v] -= gram[s] * load<V>(other + v * kLanes<V>);
          odd[v] -= gram[s + 1] * load<V>(other + lanes + v * kLanes<V>);
        }
      }
#pragma GCC unroll 6
      for (int v = 0; v < Vectors; ++v) {
        if (s < rank) odd[v] -= gram[s] * load<V>(other + v * kLanes<V>);
        const Index entry = at + v * kLanes<V>;
        const V before = load<V>(d.step + entry);
        const V lower = load<V>(d.lower + entry);
        const V upper = load<V>(d.upper + entry);
        V after = before + (even[v] + odd[v]);
        after = after > lower ? after : lower;
        after = after < upper ? after : upper;
        store(d.step + entry, after);
        change += (after - before) * (after - before);
      }
    }
    const double total = sum_lanes(change);
    if (sweep == 0) first_change = total;
    if (total <= d.tolerance * first_change) return;
  }
}

template <int Vectors = 6>
void descend_from(const CoordinateDescent& d, Index lane) {
  constexpr Index kSpan = Index{Vectors} * kLanes<Vector<float>>;
  for (; d.lanes - lane >= kSpan; lane += kSpan) descend_lanes<Vectors>(d, lane);
  if constexpr (Vectors > 1) descend_from<Vectors - 1>(d, lane);
}

void descend(const CoordinateDescent& d) { descend_from(d, 0); }
