// The kernels of packed_kernels.hpp, at the width kVectorBytes that the including file sets.

#include "kernels/vector.inl"

using Doubles = Vector<double>;
constexpr Index kPieces = kPackedLanes / kLanes<Doubles>;
constexpr double kLeastPivot = 1e-15;  // of its diagonal entry

// One entry of every matrix.
struct Lanes {
  Doubles pieces[kPieces];

  double* numbers() { return reinterpret_cast<double*>(pieces); }
  void subtract(const Lanes& a, const Lanes& b) {
    for (Index p = 0; p < kPieces; ++p) pieces[p] -= a.pieces[p] * b.pieces[p];
  }
  Lanes times(const Lanes& other) const {
    Lanes product;
    for (Index p = 0; p < kPieces; ++p) product.pieces[p] = pieces[p] * other.pieces[p];
    return product;
  }
};

constexpr Index start_of(Index row) { return row * (row + 1) / 2; }

// Spare lanes repeat the last row.
inline void spread(const double* rows, Index stride, Index count, Index length, Lanes* out) {
  const double* from[kPackedLanes];
  for (Index lane = 0; lane < kPackedLanes; ++lane)
    from[lane] = rows + smaller(lane, count - 1) * stride;
  for (Index at = 0; at < length; ++at) {
    for (Index p = 0; p < kPieces; ++p) {
      Doubles piece;
      for (Index lane = 0; lane < kLanes<Doubles>; ++lane)
        piece[lane] = from[p * kLanes<Doubles> + lane][at];
      out[at].pieces[p] = piece;
    }
  }
}

inline void collect(Lanes* lanes, Index count, Index length, double* rows, Index stride) {
  for (Index lane = 0; lane < count; ++lane) {
    for (Index at = 0; at < length; ++at) rows[lane * stride + at] = lanes[at].numbers()[lane];
  }
}

// matrix = L D Lᵀ. The triangle becomes L, with D⁻¹ in place of its unit diagonal.
inline void factor(Lanes* triangle, Index order, Lanes* scaled) {
  for (Index r = 0; r < order; ++r) {
    Lanes* row = triangle + start_of(r);
    Lanes pivot = row[r];
    for (Index s = 0; s < r; ++s) {
      const Lanes* above = triangle + start_of(s);
      Lanes sum = row[s];
      for (Index k = 0; k < s; ++k) sum.subtract(scaled[k], above[k]);
      scaled[s] = sum;
      row[s] = sum.times(above[s]);
      pivot.subtract(sum, row[s]);
    }
    for (Index p = 0; p < kPieces; ++p) {
      const Doubles own = pivot.pieces[p];
      const auto sound = (own > kLeastPivot * row[r].pieces[p]) & (own >= __DBL_MIN__);
      row[r].pieces[p] = sound ? 1 / own : Doubles{};
    }
  }
}

void step(const PackedMatrices& matrices, Damping damping, const double* targets, double* rows,
          Index width) {
  const Index order = matrices.order;
  auto* triangle = reinterpret_cast<Lanes*>(matrices.scratch);
  Lanes* x = triangle + start_of(order);
  Lanes* now = x + order;
  Lanes* spare = now + order;
  spread(matrices.values, matrices.stride, matrices.count, start_of(order), triangle);
  spread(targets, width, matrices.count, order, x);
  spread(rows, width, matrices.count, order, now);
  for (Index r = 0; r < order; ++r) {
    Lanes* row = triangle + start_of(r);
    Lanes sum = x[r];
    for (Index s = 0; s < r; ++s) {
      sum.subtract(row[s], now[s]);
      x[s].subtract(row[s], now[r]);
    }
    sum.subtract(row[r], now[r]);
    x[r] = sum;
    for (Doubles& own : row[r].pieces)
      own += damping.share * larger_of(own, Doubles{} + damping.floors[r]);
  }
  factor(triangle, order, spare);
  for (Index r = 0; r < order; ++r) {
    Lanes sum = x[r];
    for (Index s = 0; s < r; ++s) sum.subtract(triangle[start_of(r) + s], x[s]);
    x[r] = sum;
  }
  for (Index r = 0; r < order; ++r) x[r] = x[r].times(triangle[start_of(r) + r]);
  for (Index r = order - 1; r > 0; --r) {
    const Lanes known = x[r];
    for (Index s = 0; s < r; ++s) x[s].subtract(triangle[start_of(r) + s], known);
  }
  for (Index r = 0; r < order; ++r) {
    for (Index p = 0; p < kPieces; ++p) x[r].pieces[p] += now[r].pieces[p];
  }
  collect(x, matrices.count, order, rows, width);
}

// Of the factored matrix. Logarithms are slow, so pivots are multiplied while they stay in range.
inline double log_determinant(Lanes* triangle, Index order, Index lane) {
  constexpr double kRange = 1e150;
  const auto in_range = [](double value) { return value > 1 / kRange && value < kRange; };
  double logs = 0;
  double product = 1;
  for (Index r = 0; r < order; ++r) {
    const double inverse = triangle[start_of(r) + r].numbers()[lane];
    if (inverse == 0) continue;
    if (in_range(product * inverse)) {
      product *= inverse;
    } else {
      logs += __builtin_log(inverse);
    }
  }
  return -(logs + __builtin_log(product));
}

void invert(const PackedMatrices& matrices, double gain, const double* shift, double* inverses,
            double* log_determinants) {
  const Index order = matrices.order;
  auto* triangle = reinterpret_cast<Lanes*>(matrices.scratch);
  Lanes* column = triangle + start_of(order);
  Lanes* solved = column + order;
  spread(matrices.values, matrices.stride, matrices.count, start_of(order), triangle);
  for (Index at = 0; at < start_of(order); ++at) {
    for (auto& piece : triangle[at].pieces) piece = gain * piece + shift[at];
  }
  factor(triangle, order, column);
  for (Index lane = 0; lane < matrices.count; ++lane)
    log_determinants[lane] = log_determinant(triangle, order, lane);
  // Takahashi's recurrence: a column of the inverse is minus the block beyond it times L's column.
  for (Index c = order - 1; c >= 0; --c) {
    for (Index r = c + 1; r < order; ++r) column[r] = triangle[start_of(r) + c];
    for (Index r = c + 1; r < order; ++r) {
      const Lanes* row = triangle + start_of(r);
      const Lanes own = column[r];
      Lanes sum{};
      for (Index s = c + 1; s < r; ++s) {
        sum.subtract(row[s], column[s]);
        solved[s].subtract(row[s], own);
      }
      sum.subtract(row[r], own);
      solved[r] = sum;
    }
    for (Index r = c + 1; r < order; ++r) {
      triangle[start_of(r) + c] = solved[r];
      triangle[start_of(c) + c].subtract(solved[r], column[r]);
    }
  }
  collect(triangle, matrices.count, start_of(order), inverses, matrices.stride);
}

constexpr PackedKernels kPackedTable{invert, step};
