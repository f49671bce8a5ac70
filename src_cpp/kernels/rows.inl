// Loops over the padded rows of factors.

// Calls job(r, a vector) across a row of `Lane`s: with the widest that fit, and then a narrow one.
template <class Lane, class Job>
__attribute__((always_inline)) inline void across(Index width, const Job& job) {
  using Wide = Vector<Lane, kProductBytes>;
  Index r = 0;
  for (; r + kLanes<Wide> <= width; r += kLanes<Wide>) job(r, Wide{});
  if constexpr (kProductBytes > kVectorBytes) {
    if (r < width) job(r, Vector<Lane>{});
  }
}

// Calls job(first row, end row, r, a vector) likewise, for runs of rows that stay in L1. Rows are
// often only a vector or two long, so the job's own loop goes down the columns.
template <class Lane, class Job>
__attribute__((always_inline)) inline void down(Index rows, Index width, const Job& job) {
  const Index run = width <= 16 ? 32 : 8;
  for (Index first = 0; first < rows; first += run) {
    across<Lane>(width,
                 [&](Index r, auto zero) { job(first, smaller(rows, first + run), r, zero); });
  }
}

// sums += term, which has as many lanes as `Wide`.
template <class Wide, class V>
__attribute__((always_inline)) inline void add_widened(V term, double* sums) {
  if constexpr (kLanes<Wide> == 8) {
    store(sums, load<Wide>(sums) +
                    Wide{term[0], term[1], term[2], term[3], term[4], term[5], term[6], term[7]});
  } else {
    store(sums, load<Wide>(sums) + widen(term));
  }
}

template <class T>
void scale_rows(const T* in, const T* weights, T* out, Index rows, Index width) {
  for (Index j = 0; j < rows; ++j, in += width, out += width) {
    across<T>(width, [&](Index r, auto zero) {
      using V = decltype(zero);
      store(out + r, load<V>(in + r) * load<V>(weights + r));
    });
  }
}

template <class T>
void add_scaled_rows(const T* in, Index in_stride, const T* weights, double* sums, Index rows,
                     Index width) {
  down<double>(rows, width, [&](Index first, Index last, Index r, auto zero) {
    using Wide = decltype(zero);
    using V = Vector<T, kLanes<Wide> * sizeof(T)>;
    const V weight = load<V>(weights + r);
    for (Index j = first; j < last; ++j)
      add_widened<Wide>(load<V>(in + j * in_stride + r) * weight, sums + j * width + r);
  });
}

template <class T>
void narrow_rows(const double* in, const double* weights, double least, T* out, Index rows,
                 Index width) {
  constexpr Index kPadding = 32 / sizeof(T);
  const Index stride = (width + kPadding - 1) / kPadding * kPadding;
  down<double>(rows, width, [&](Index first, Index last, Index r, auto zero) {
    using Wide = decltype(zero);
    using V = Vector<T, kLanes<Wide> * sizeof(T)>;
    const Wide weight = load<Wide>(weights + r);
    const bool pads = r + kLanes<Wide> == width && stride > width;
    for (Index j = first; j < last; ++j) {
      const Wide value = load<Wide>(in + j * width + r) * weight;
      store(out + j * stride + r,
            __builtin_convertvector(magnitude(value) < least ? zero : value, V));
      if (pads) store(out + j * stride + width, Vector<T, 16>{});
    }
  });
}

void add_moments(const double* values, const double* weights, double* sums, double* squares,
                 Index rows, Index width) {
  down<double>(rows, width, [&](Index first, Index last, Index r, auto sum) {
    using V = decltype(sum);
    V square = {};
    for (Index j = first; j < last; ++j) {
      const V value = load<V>(values + j * width + r);
      const V weighted = weights != nullptr ? weights[j] * value : value;
      sum += weighted;
      square += weighted * value;
    }
    store(sums + r, load<V>(sums + r) + sum);
    store(squares + r, load<V>(squares + r) + square);
  });
}

// `value` holds the columns from `r` on.
template <class V>
__attribute__((always_inline)) inline V within(V value, Bounds bounds, Index r) {
  const V lower = load<V>(bounds.lower + r);
  const V upper = load<V>(bounds.upper + r);
  return smaller_of(upper, larger_of(lower, value));
}

void extrapolate(double beta, Bounds bounds, double* next, double* last, Index rows, Index width) {
  down<double>(rows, width, [&](Index first, Index end, Index r, auto zero) {
    using V = decltype(zero);
    for (Index at = first * width + r; at < end * width; at += width) {
      const V solution = load<V>(next + at);
      store(next + at, within(solution + beta * (solution - load<V>(last + at)), bounds, r));
      store(last + at, solution);
    }
  });
}

template <class T>
void add_column_dots(const T* left, const T* right, const T* weights, double* sums, Index rows,
                     Index width) {
  constexpr Index kRun = 32;  // short enough for a sum in float32 and for L1
  for (Index first = 0; first < rows; first += kRun) {
    const Index last = smaller(rows, first + kRun);
    across<T>(width, [&](Index r, auto dot) {
      using V = decltype(dot);
      for (Index j = first; j < last; ++j) {
        dot += load<V>(left + j * width + r) * load<V>(right + j * width + r);
      }
      using Wide = Vector<double, sizeof(V)>;
      Vector<T, kLanes<Wide> * sizeof(T)> pieces[kLanes<V> / kLanes<Wide>];
      store(pieces, dot * load<V>(weights + r));
      for (const auto piece : pieces) {
        add_widened<Wide>(piece, sums + r);
        r += kLanes<Wide>;
      }
    });
  }
}

template <class T>
void khatri_rao_rows(const double* const* factors, const int* modes, int mode_count,
                     const Index* indices, Index index_stride, const double* weights, T* out,
                     Index out_stride, Index rows, Index width) {
  using Wide = Vector<double>;
  using V = Vector<T, kLanes<Wide> * sizeof(T)>;
  const double* picked[kMaxModes];
  for (Index j = 0; j < rows; ++j, indices += index_stride) {
    for (int m = 0; m < mode_count; ++m) picked[m] = factors[m] + indices[modes[m]] * width;
    T* to = out + j * out_stride;
    for (Index r = 0; r < width; r += kLanes<V>) {
      Wide product = load<Wide>(weights + r) * load<Wide>(picked[0] + r);
      for (int m = 1; m < mode_count; ++m) product *= load<Wide>(picked[m] + r);
      store(to + r, __builtin_convertvector(product, V));
    }
  }
}
