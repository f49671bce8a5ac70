// GCC and Clang vector types. Included inside an unnamed namespace, once an instruction set.

#ifdef __has_builtin
#if __has_builtin(__builtin_shufflevector)
#define ASCPD_SHUFFLES
#endif
#endif

template <class T, int Bytes>
struct VectorOf {
  typedef T type __attribute__((vector_size(Bytes)));
};
template <class T, int Bytes = kVectorBytes>
using Vector = typename VectorOf<T, Bytes>::type;

template <class V, class T>
inline V load(const T* from) {
  V value;
  __builtin_memcpy(&value, from, sizeof(V));
  return value;
}

template <class V, class T>
inline void store(T* to, V value) {
  __builtin_memcpy(to, &value, sizeof(V));
}

template <class V>
constexpr Index kLanes = sizeof(V) / sizeof(V{}[0]);

template <class V>
inline double sum_lanes(V value) {
  double total = 0;
  for (int lane = 0; lane < kLanes<V>; ++lane) total += value[lane];
  return total;
}

// By halves, in the precision of the vector.
template <class T, int Bytes>
inline T folded(Vector<T, Bytes> value) {
  if constexpr (Bytes == 2 * sizeof(T)) {
    return value[0] + value[1];
  } else {
    Vector<T, Bytes / 2> halves[2];
    __builtin_memcpy(halves, &value, Bytes);
    return folded<T, Bytes / 2>(halves[0] + halves[1]);
  }
}

// The sum of the lanes, which become zero.
template <class V>
__attribute__((always_inline)) inline double emptied(V& sums) {
  const V full = sums;
  sums = V{};
  return folded<decltype(+V{}[0]), sizeof(V)>(full);
}

// Whether a comparison holds in any lane.
template <class Mask>
inline bool any(Mask mask) {
  if constexpr (sizeof(Mask) == 64) {
    Vector<int, 32> halves[2];
    __builtin_memcpy(halves, &mask, sizeof(Mask));
    return any(halves[0] | halves[1]);
  }
#ifdef __AVX__
  if constexpr (sizeof(Mask) == 32) return __builtin_ia32_movmskps256((Vector<float, 32>)mask) != 0;
#endif
  const auto words = (Vector<unsigned long long, sizeof(Mask)>)mask;
  unsigned long long bits = 0;
  for (unsigned word = 0; word < sizeof(Mask) / 8; ++word) bits |= words[word];
  return bits != 0;
}

template <class V>
inline V larger_of(V a, V b) {
  return a > b ? a : b;
}

template <class V>
inline V smaller_of(V a, V b) {
  return a < b ? a : b;
}

template <class V>
inline V magnitude(V a) {
  return larger_of(a, -a);
}

inline Index smaller(Index a, Index b) { return a < b ? a : b; }

// Spelled lane by lane, since GCC splits __builtin_convertvector into half-width conversions.
template <class V>
inline Vector<double> widen(V value) {
  if constexpr (kLanes<V> == 4) {
    return Vector<double, sizeof(double) * kLanes<V>>{value[0], value[1], value[2], value[3]};
  } else {
    return Vector<double, sizeof(double) * kLanes<V>>{value[0], value[1]};
  }
}
