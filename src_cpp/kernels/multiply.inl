// The matrix product: register tiles that broadcast entries of `a` against vectors of `b`.

struct Prefetcher {
  const char* const* next;
  const char* const* end;
  Index burst;  // lines for every kUnroll steps of a tile
};
constexpr Index kUnroll = 4;
constexpr int kBand = 12;  // rows that stay in L1 while all of b passes

template <class T, bool Scattered, class V, int Rows, int Vectors>
inline void multiply_tile(const Product<T>& p, Index row, Index column, Prefetcher& prefetcher) {
  const Index row_stride = Scattered ? 1 : p.a_row_stride;
  const Index depth_stride = p.a_depth_stride;
  const Index b_stride = p.b_stride;
  const T* a = Scattered ? nullptr : p.a + row * row_stride;
  const T* const* a_column = p.a_columns;
  const T* b = p.b + column;
  V sums[Rows][Vectors] = {};
  const auto advance = [&]() __attribute__((always_inline)) {
    if constexpr (Scattered) a = *a_column++ + row;
    V right[Vectors];
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v) right[v] = load<V>(b + v * kLanes<V>);
#pragma GCC unroll 12
    for (int i = 0; i < Rows; ++i) {
      const T left = a[i * row_stride];
#pragma GCC unroll 4
      for (int v = 0; v < Vectors; ++v) sums[i][v] += left * right[v];
    }
    if constexpr (!Scattered) a += depth_stride;
    b += b_stride;
  };
  Index remaining = p.depth;
  const char* const* line = prefetcher.next;
  const Index burst = prefetcher.burst;
  for (; remaining >= kUnroll && prefetcher.end - line >= burst; remaining -= kUnroll) {
#pragma GCC unroll 1
    for (Index n = 0; n < burst; ++n) __builtin_prefetch(*line++, 0, 2);
#pragma GCC unroll 4
    for (Index n = 0; n < kUnroll; ++n) advance();
  }
  prefetcher.next = line;
#pragma GCC unroll 2
  for (; remaining > 0; --remaining) advance();

  T* c = p.c + row * p.c_stride + column;
  const Index c_stride = p.c_stride;
  const bool accumulate = p.accumulate;
#pragma GCC unroll 12
  for (int i = 0; i < Rows; ++i) {
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v) {
      T* to = c + i * c_stride + v * kLanes<V>;
      store(to, accumulate ? sums[i][v] + load<V>(to) : sums[i][v]);
    }
  }
}

// Covers `count` rows with tiles of `Rows` rows, then with one lower tile.
template <class T, bool Scattered, class V, int Rows, int Vectors>
void multiply_strip(const Product<T>& p, Index row, Index count, Index column,
                    Prefetcher& prefetcher) {
  for (; count >= Rows; count -= Rows, row += Rows) {
    multiply_tile<T, Scattered, V, Rows, Vectors>(p, row, column, prefetcher);
  }
  if constexpr (Rows > 1) {
    if (count > 0)
      multiply_strip<T, Scattered, V, Rows - 1, Vectors>(p, row, count, column, prefetcher);
  }
}

#ifdef ASCPD_SHUFFLES
// Eight columns of float32 would leave half of a wide vector idle. So two neighbours in `a` are
// broadcast as one, and take the even and the odd lanes.
using Half = Vector<float, 32>;
using Whole = Vector<float, 64>;

__attribute__((always_inline)) inline void add_pair(Whole& sum, const float* pair, Half even,
                                                    Half odd) {
  const auto bits = load<unsigned long long>(pair);
  sum += (Whole)(Vector<unsigned long long, 64>{} + bits) *
         __builtin_shufflevector(even, odd, 0, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15);
}

// The neighbours are two steps of one row if `AlongDepth`, and otherwise one step of two rows.
template <bool AlongDepth>
void multiply_band_in_pairs(const Product<float>& p, Index row, Index column,
                            Prefetcher& prefetcher) {
  constexpr int kPairs = kBand / 2;
  const Index row_stride = AlongDepth ? p.a_row_stride : 1;
  const Index depth_stride = AlongDepth ? 1 : p.a_depth_stride;
  const Index b_stride = p.b_stride;
  const float* a = p.a + row * row_stride;
  const float* b = p.b + column;
  Whole sums[kBand] = {};
  const char* const* line = prefetcher.next;
  Index remaining = p.depth;
  for (; remaining >= 2; remaining -= 2, a += 2 * depth_stride, b += 2 * b_stride) {
#pragma GCC unroll 1
    for (Index n = smaller(prefetcher.burst, prefetcher.end - line); n > 0; --n)
      __builtin_prefetch(*line++, 0, 2);
    const Half first = load<Half>(b);
    const Half second = load<Half>(b + b_stride);
#pragma GCC unroll 12
    for (int i = 0; i < kBand; ++i) {
      if constexpr (AlongDepth) {
        add_pair(sums[i], a + i * row_stride, first, second);
      } else {
        const Half right = i < kPairs ? first : second;
        add_pair(sums[i], a + i / kPairs * depth_stride + Index{i} % kPairs * 2, right, right);
      }
    }
  }
  prefetcher.next = line;
#pragma GCC unroll 12
  for (int i = 0; i < kBand; ++i) {
    const Whole both = AlongDepth ? sums[i] : sums[i / 2] + sums[i / 2 + kPairs];
    const Half even = __builtin_shufflevector(both, both, 0, 2, 4, 6, 8, 10, 12, 14);
    const Half odd = __builtin_shufflevector(both, both, 1, 3, 5, 7, 9, 11, 13, 15);
    Half sum = AlongDepth ? even + odd : i % 2 == 0 ? even : odd;
    if (remaining > 0) sum += a[i * row_stride] * load<Half>(b);
    float* to = p.c + (row + i) * p.c_stride + column;
    store(to, p.accumulate ? sum + load<Half>(to) : sum);
  }
}
#endif

// The columns that fill only half of a wide vector.
template <class T, bool Scattered>
void multiply_narrow(const Product<T>& p, Index row, Index count, Index column,
                     Prefetcher& prefetcher) {
#ifdef ASCPD_SHUFFLES
  if constexpr (sizeof(T) == sizeof(float) && !Scattered) {
    if (count == kBand && p.a_depth_stride == 1)
      return multiply_band_in_pairs<true>(p, row, column, prefetcher);
    if (count == kBand && p.a_row_stride == 1)
      return multiply_band_in_pairs<false>(p, row, column, prefetcher);
  }
#endif
  multiply_strip<T, Scattered, Vector<T>, 6, 1>(p, row, count, column, prefetcher);
}

template <class T, bool Scattered>
void multiply_bands(const Product<T>& p) {
  using V = Vector<T, kProductBytes>;
  const Index vectors = p.width / kLanes<V>;
  const Index tiles = vectors > 1 ? (p.rows + 5) / 6 * (vectors / 2) : p.rows / kBand;
  const Index groups = tiles * (p.depth / kUnroll);
  const Index burst = groups > 0 ? (p.lookahead.count + groups - 1) / groups : 0;
  Prefetcher prefetcher{p.lookahead.lines, p.lookahead.lines + p.lookahead.count,
                        burst > 0 ? burst : 1};
  for (Index row = 0; row < p.rows; row += kBand) {
    const Index count = smaller(kBand, p.rows - row);
    Index v = 0;
    for (; vectors - v >= 2 && vectors - v != 3; v += 2) {
      multiply_strip<T, Scattered, V, 6, 2>(p, row, count, v * kLanes<V>, prefetcher);
    }
    if (vectors - v == 3)
      multiply_strip<T, Scattered, V, 4, 3>(p, row, count, v * kLanes<V>, prefetcher);
    if (vectors - v == 1 && count == kBand) {  // six sums would each wait for their last product
      multiply_tile<T, Scattered, V, kBand, 1>(p, row, v * kLanes<V>, prefetcher);
    } else if (vectors - v == 1) {
      multiply_strip<T, Scattered, V, 6, 1>(p, row, count, v * kLanes<V>, prefetcher);
    }
    if constexpr (kProductBytes > kVectorBytes) {
      if (vectors * kLanes<V> < p.width)
        multiply_narrow<T, Scattered>(p, row, count, vectors * kLanes<V>, prefetcher);
    }
  }
}

template <class T>
void multiply(const Product<T>& p) {
  if (p.a_columns != nullptr) {
    multiply_bands<T, true>(p);
  } else {
    multiply_bands<T, false>(p);
  }
}
