// Takes the rows of a factor into the lanes of descend.inl and back, in blocks of four by four.

using Quad = Vector<float, 16>;
using WideQuad = Vector<double, 32>;

template <int... Picks>
__attribute__((always_inline)) inline Quad picked(Quad a, Quad b) {
#ifdef ASCPD_SHUFFLES
  return __builtin_shufflevector(a, b, Picks...);
#else
  return __builtin_shuffle(a, b, Vector<int, 16>{Picks...});
#endif
}

__attribute__((always_inline)) inline void transpose(Quad* block) {
  const Quad halves[] = {
      picked<0, 4, 1, 5>(block[0], block[1]), picked<2, 6, 3, 7>(block[0], block[1]),
      picked<0, 4, 1, 5>(block[2], block[3]), picked<2, 6, 3, 7>(block[2], block[3])};
  for (Index i = 0; i < 2; ++i) {
    block[2 * i] = picked<0, 1, 4, 5>(halves[i], halves[i + 2]);
    block[2 * i + 1] = picked<2, 3, 6, 7>(halves[i], halves[i + 2]);
  }
}

// rule(column) for the vectors of doubles that make up four columns from `r` on, as floats.
template <class Rule>
__attribute__((always_inline)) inline Quad narrowed(Index r, const Rule& rule) {
  const auto first = rule(r);
  if constexpr (sizeof(first) == sizeof(WideQuad)) {
    return __builtin_convertvector(first, Quad);
  } else {
    const auto second = rule(r + 2);
    return Quad{float(first[0]), float(first[1]), float(second[0]), float(second[1])};
  }
}

double reach_of(const BoundedRows& rows) {
  using V = Vector<double>;
  V reach = {};
  for (Index r = 0; r < rows.width; r += kLanes<V>) {
    const V lower = load<V>(rows.bounds.lower + r);
    const V upper = load<V>(rows.bounds.upper + r);
    V slope = {};
    V gap = {};
    for (Index at = r; at < rows.count * rows.width; at += rows.width) {
      const V value = load<V>(rows.values + at);
      slope = larger_of(slope, magnitude(load<V>(rows.gradient + at)));
      gap = larger_of(gap, larger_of(lower - value, value - upper));
    }
    reach += slope * load<V>(rows.inverse_norms + r) + gap * load<V>(rows.norms + r);
  }
  return sum_lanes(reach);
}

void fill_lanes(const BoundedRows& rows, double unit, const CoordinateDescent& d) {
  using V = Vector<double>;
  const BoundedRows own = rows;  // a copy, which the stores cannot be taken to change
  const Index lanes = d.lanes;
  const double per_unit = 1 / unit;
  const auto fill = [&](float* to, const auto& rule) __attribute__((always_inline)) {
    for (Index r = 0; r < own.width; r += 4) {
      for (Index lane = 0; lane < lanes; lane += 4) {
        Quad block[4] = {};
#pragma GCC unroll 4
        for (Index i = 0; i < 4; ++i) {
          const Index row = (lane + i) * own.width;
          if (lane + i < own.count)
            block[i] = narrowed(r, [&](Index s) { return rule(row + s, s); });
        }
        transpose(block);
        for (Index s = 0; s < 4; ++s) store(to + (r + s) * lanes + lane, block[s]);
      }
    }
  };
  const auto distances_to = [&](const double* bounds) {
    return [&own, per_unit, bounds](Index at, Index r) {
      const V norms = load<V>(own.norms + r) * per_unit;
      return norms > 0 ? (load<V>(bounds + r) - load<V>(own.values + at)) * norms : V{};
    };
  };
  fill(d.descent, [&](Index at, Index r) {
    return load<V>(own.gradient + at) * (load<V>(own.inverse_norms + r) * -per_unit);
  });
  fill(d.lower, distances_to(own.bounds.lower));
  fill(d.upper, distances_to(own.bounds.upper));
  __builtin_memset(d.step, 0, own.width * lanes * sizeof(float));
}

void take_steps(const BoundedRows& rows, double unit, const CoordinateDescent& d) {
  using V = Vector<double>;
  const BoundedRows own = rows;
  // A step to a bound goes a little past it, so that the entry lands on it exactly.
  const double stretch = unit * (1 + 0x1p-23);
  for (Index r = 0; r < own.width; r += 4) {
    for (Index lane = 0; lane < own.count; lane += 4) {
      Quad block[4];
      for (Index s = 0; s < 4; ++s) block[s] = load<Quad>(d.step + (r + s) * d.lanes + lane);
      transpose(block);
#pragma GCC unroll 4
      for (Index i = 0; i < 4; ++i) {
        if (lane + i == own.count) break;
        Vector<float, sizeof(V) / 2> steps[4 / kLanes<V>];
        store(steps, block[i]);
        for (Index n = 0, s = r; s < r + 4; ++n, s += kLanes<V>) {
          double* value = own.values + (lane + i) * own.width + s;
          const V step = widen(steps[n]) * (load<V>(own.inverse_norms + s) * stretch);
          store(value, within(load<V>(value) + step, own.bounds, s));
        }
      }
    }
  }
}
