// Coordinate descent with one row of the factor in each SIMD lane.

template <class V>
inline V confined(const CoordinateDescent& d, Index entry, V step) {
  const V lower = load<V>(d.lower + entry);
  const V upper = load<V>(d.upper + entry);
  step = step > lower ? step : lower;
  return step < upper ? step : upper;
}

template <class V, int Vectors>
void descend_lanes(const CoordinateDescent& d, Index first_lane) {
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
      for (int v = 0; v < Vectors; ++v) even[v] = load<V>(d.descent + at + v * kLanes<V>);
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
        const V after = confined(d, entry, before + (even[v] + odd[v]));
        store(d.step + entry, after);
        change += (after - before) * (after - before);
      }
    }
    const double total = sum_lanes(change);
    if (sweep == 0) first_change = total;
    if (total <= d.tolerance * first_change) return;
  }
}

// The same when each lane has a Gram matrix of its own.
template <class V, int Vectors>
void descend_own_lanes(const CoordinateDescent& d, Index first_lane) {
  const Index lanes = d.lanes;
  double first_change = 0;
  for (int sweep = 0; sweep < d.max_sweeps; ++sweep) {
    V change = {};
    for (Index position = 0; position < d.rank; ++position) {
      const Index r = d.orders[sweep * d.rank + position];
      const Index at = r * lanes + first_lane;
      const float* gram = d.row_grams + r * (r + 1) / 2 * lanes + first_lane;
      const float* diagonal = gram + r * lanes;
      const float* other = d.step + first_lane;
      V slope[Vectors];
#pragma GCC unroll 6
      for (int v = 0; v < Vectors; ++v) slope[v] = load<V>(d.descent + at + v * kLanes<V>);
      // Along row r of the lower triangle, and then down its column.
      for (Index s = 0; s < d.rank; gram += (s < r ? 1 : s + 1) * lanes, other += lanes, ++s) {
#pragma GCC unroll 6
        for (int v = 0; v < Vectors; ++v) {
          slope[v] -= load<V>(gram + v * kLanes<V>) * load<V>(other + v * kLanes<V>);
        }
      }
#pragma GCC unroll 6
      for (int v = 0; v < Vectors; ++v) {
        const Index entry = at + v * kLanes<V>;
        const V curvature = load<V>(diagonal + v * kLanes<V>);
        const V before = load<V>(d.step + entry);
        const V after = confined(d, entry, before + (curvature > 0 ? slope[v] / curvature : V{}));
        store(d.step + entry, after);
        change += (after - before) * (after - before) * curvature;
      }
    }
    const double total = sum_lanes(change);
    if (sweep == 0) first_change = total;
    if (total <= d.tolerance * first_change) return;
  }
}

template <class V, int Vectors = 6>
void descend_from(const CoordinateDescent& d, Index lane) {
  constexpr Index kSpan = Index{Vectors} * kLanes<V>;
  for (; d.lanes - lane >= kSpan; lane += kSpan) {
    (d.row_grams != nullptr ? descend_own_lanes<V, Vectors> : descend_lanes<V, Vectors>)(d, lane);
  }
  if constexpr (Vectors > 1) descend_from<V, Vectors - 1>(d, lane);
}

void descend(const CoordinateDescent& d) { descend_from<Vector<float, kProductBytes>>(d, 0); }
