// The kernels of slice_kernels.hpp. Included inside an unnamed namespace, once an instruction set.
#include "kernels/vector.inl"

using Pack = Vector<double>;
constexpr Index kPack = kLanes<Pack>;

inline Pack pack_at(const double* values, Index at) { return load<Pack>(values + at * kPack); }

inline Pack square_root(Pack value) {
  for (int lane = 0; lane < kPack; ++lane) value[lane] = __builtin_sqrt(value[lane]);
  return value;
}

template <class Mask>
inline Pack where(Mask mask, Pack value) {
  return (Pack)((Mask)value & mask);
}

// Makes column `dead`, which is zero, a unit vector orthogonal to the others, which are orthonormal
// or zero. It starts from the axis that they cover least.
inline void complete(double* columns, Index length, Index step, Index stride, Index count,
                     Index dead) {
  Index axis = 0;
  double least = 2;
  for (Index i = 0; i < length && least > 0; ++i) {
    double covered = 0;
    for (Index r = 0; r < count; ++r) {
      covered += columns[r * stride + i * step] * columns[r * stride + i * step];
    }
    if (covered < least) {
      least = covered;
      axis = i;
    }
  }
  double* own = columns + dead * stride;
  own[axis * step] = 1;
  for (Index turn = 0; turn < 2 * count; ++turn) {
    const double* other = columns + turn % count * stride;
    if (other == own) continue;
    double along = 0;
    for (Index i = 0; i < length; ++i) along += own[i * step] * other[i * step];
    for (Index i = 0; i < length; ++i) own[i * step] -= along * other[i * step];
  }
  double energy = 0;
  for (Index i = 0; i < length; ++i) energy += own[i * step] * own[i * step];
  for (Index i = 0; i < length; ++i) own[i * step] /= __builtin_sqrt(energy);
}

inline void rotate(double* first, double* second, Index length, Pack cosine, Pack sine) {
  for (Index i = 0; i < length; ++i) {
    const Pack x = pack_at(first, i);
    const Pack y = pack_at(second, i);
    store(first + i * kPack, cosine * x - sine * y);
    store(second + i * kPack, sine * x + cosine * y);
  }
}

// Column r of `to` = Σ_s column s of `from`, times the mixer's entry r * along + s * across.
inline void mix(const double* from, const double* mixer, Index along, Index across, Index height,
                Index rank, double* to) {
  for (Index r = 0; r < rank; ++r) {
    for (Index i = 0; i < height; ++i) {
      Pack sum{};
      for (Index s = 0; s < rank; ++s) {
        sum += pack_at(from, s * height + i) * pack_at(mixer, r * along + s * across);
      }
      store(to + (r * height + i) * kPack, sum);
    }
  }
}

constexpr double kVanished = 1e-60;  // the energy of a column that holds only rounding errors

// One sweep of one-sided Jacobi. It judges a pair by its angle, so that a short column ends as
// orthogonal as a long one. False if there was nothing to rotate.
inline bool jacobi_sweep(double* columns, double* rotations, Index height, Index rank) {
  constexpr double kSquaredCosine = 1e-28;
  bool rotated = false;
  // Pairs at one distance hardly depend on each other, so their square roots overlap.
  for (Index distance = 1; distance < rank; ++distance) {
    for (Index r = 0; r + distance < rank; ++r) {
      double* first = columns + r * height * kPack;
      double* second = first + distance * height * kPack;
      Pack a{};
      Pack b{};
      Pack c{};
      for (Index i = 0; i < height; ++i) {
        a += pack_at(first, i) * pack_at(first, i);
        b += pack_at(second, i) * pack_at(second, i);
        c += pack_at(first, i) * pack_at(second, i);
      }
      const auto turns = (c * c > kSquaredCosine * a * b) & (a > kVanished) & (b > kVanished);
      if (!any(turns)) continue;
      rotated = true;
      const Pack gap = b - a;
      const Pack root = square_root(gap * gap + 4 * c * c);
      const Pack tangent = where(turns, 2 * c / (gap + root - where(gap < 0, 2 * root)));
      const Pack cosine = 1 / square_root(1 + tangent * tangent);
      rotate(first, second, height, cosine, cosine * tangent);
      rotate(rotations + r * rank * kPack, rotations + (r + distance) * rank * kPack, rank, cosine,
             cosine * tangent);
    }
  }
  return rotated;
}

void polar(double* matrices, double* rotations, double* scratch, Index height, Index rank) {
  constexpr int kMostSweeps = 60;
  mix(matrices, rotations, rank, 1, height, rank, scratch);
  for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
    if (!jacobi_sweep(scratch, rotations, height, rank)) break;
  }
  double* energies = matrices;
  for (Index r = 0; r < rank; ++r) {
    double* column = scratch + r * height * kPack;
    Pack energy{};
    for (Index i = 0; i < height; ++i) energy += pack_at(column, i) * pack_at(column, i);
    const Pack gain = where(energy > kVanished, 1 / square_root(energy));
    for (Index i = 0; i < height; ++i) store(column + i * kPack, gain * pack_at(column, i));
    store(energies + r * kPack, energy);
  }
  for (Index at = 0; at < rank * kPack; ++at) {
    if (energies[at] > kVanished) continue;
    complete(scratch + at % kPack, height, kPack, height * kPack, rank, at / kPack);
  }
  mix(scratch, rotations, 1, rank, height, rank, matrices);
}

inline double inner(const double* a, const double* b, Index length) {
  constexpr Index kSums = 4;
  Pack sums[kSums] = {};
  Index at = 0;
  for (; (at + kSums) * kPack <= length; at += kSums) {
    for (Index n = 0; n < kSums; ++n) sums[n] += pack_at(a, at + n) * pack_at(b, at + n);
  }
  for (; at * kPack < length; ++at) sums[0] += pack_at(a, at) * pack_at(b, at);
  return sum_lanes((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

inline void add_scaled(double* to, const double* from, Index length, double gain) {
  for (Index at = 0; at * kPack < length; ++at) {
    store(to + at * kPack, pack_at(to, at) + gain * pack_at(from, at));
  }
}

// Gram-Schmidt, repeated for a column that loses nearly all its length.
void orthonormalize(double* columns, Index length, Index stride, Index count, double* triangle,
                    Index triangle_stride) {
  constexpr double kKeptEnergy = 1e-2;
  constexpr double kLeastEnergy = 1e-290;
  for (Index r = 0; r < count; ++r) {
    double* own = columns + r * stride;
    double energy = inner(own, own, stride);
    bool is_sound = false;
    for (int round = 0; round < 3 && !is_sound; ++round) {
      for (Index s = 0; s < r; ++s) {
        const double along = inner(own, columns + s * stride, stride);
        add_scaled(own, columns + s * stride, stride, -along);
        triangle[s * triangle_stride + r] += along;
      }
      const double before = energy;
      energy = inner(own, own, stride);
      is_sound = energy > kKeptEnergy * before && energy > kLeastEnergy;
    }
    const double norm = is_sound ? __builtin_sqrt(energy) : 0;
    const double gain = is_sound ? 1 / norm : 0;
    triangle[r * triangle_stride + r] = norm;
    for (Index i = 0; i < stride; ++i) own[i] *= gain;
    if (!is_sound) complete(columns, length, 1, stride, r + 1, r);
  }
}

// `Packs` vectors of a row stay in registers while its entries go by.
template <int Packs, bool Scatters, class Tall, class Wide>
inline void walk(const SparseRows& rows, const double* values, Tall* tall, Wide* wide) {
  for (Index i = rows.first; i < rows.end; ++i) {
    Pack held[Packs];
    for (int n = 0; n < Packs; ++n) held[n] = pack_at(tall + i * rows.width, n);
    const Index end = rows.pattern.starts[i + 1];
    for (Index at = rows.pattern.starts[i]; at < end; ++at) {
      Wide* other = wide + rows.pattern.columns[at] * rows.width;
      const double value = values[at];
      for (int n = 0; n < Packs; ++n) {
        if constexpr (Scatters) {
          store(other + n * kPack, pack_at(other, n) + value * held[n]);
        } else {
          held[n] += value * pack_at(other, n);
        }
      }
    }
    if constexpr (!Scatters) {
      for (int n = 0; n < Packs; ++n) store(tall + i * rows.width + n * kPack, held[n]);
    }
  }
}

template <int Packs, bool Scatters, class Tall, class Wide>
inline void walk_in_panels(const SparseRows& rows, const double* values, Tall* tall, Wide* wide,
                           Index done = 0) {
  for (; done + Packs * kPack <= rows.width; done += Packs * kPack) {
    walk<Packs, Scatters>(rows, values, tall + done, wide + done);
  }
  if constexpr (Packs > 1) walk_in_panels<Packs - 1, Scatters>(rows, values, tall, wide, done);
}

void gather(const SparseRows& rows, const double* values, const double* wide, double* tall) {
  walk_in_panels<8, false>(rows, values, tall, wide);
}

void scatter(const SparseRows& rows, const double* values, const double* tall, double* wide) {
  walk_in_panels<8, true>(rows, values, tall, wide);
}

void evaluate(const SparseRows& rows, const double* tall, const double* wide, double* values) {
  for (Index i = rows.first; i < rows.end; ++i) {
    for (Index at = rows.pattern.starts[i]; at < rows.pattern.starts[i + 1]; ++at) {
      const double* other = wide + rows.pattern.columns[at] * rows.width;
      values[at] = inner(tall + i * rows.width, other, rows.width);
    }
  }
}

constexpr SliceKernels kSliceTable{kPack, polar, orthonormalize, gather, scatter, evaluate};
