// What a source hands to a method: one mode's local problem.
#pragma once

#include "linalg/dense.hpp"

namespace ascpd {

// The data term is ½ energy − <mttkrp, A> + ½ Σ_i a_iᵀ H_i a_i, over the rows a_i of A.
struct Equations {
  Factor gram;    // H: every row's H_i, or a bound on them all when row_grams is set
  Factor mttkrp;  // M
  // With missing entries, row i may hold the lower triangle of its own H_i, row by row.
  Factor row_grams;
  // For a loss of counts, H is diagonal and the term gains −Σ counts log A, entry by entry.
  Factor counts;
  // That bound is far too curved where components overlap. If set, this is about a multiple of each
  // row's true Hessian, and may take the place of `overlap_share` of the bound's.
  Factor overlaps;
  double overlap_share = 0;
  double energy = 0;
  double fraction = 1;  // of the mode's fibers that went in; a penalty is scaled by it

  bool has_row_grams() const { return row_grams.rows() > 0; }
  bool has_counts() const { return counts.rows() > 0; }

  // Rows `rows` of A H, into the first rows of `out`.
  void multiply_rows(const Factor& point, Range rows, View out) const {
    if (has_row_grams()) {
      for (Index i = rows.first; i < rows.end(); ++i) {
        apply_row_gram(i, point.row(i), out.row(i - rows.first));
      }
    } else {
      multiply(plain(point.view()).row_range(rows), gram, out);
    }
  }

  // Likewise those of A H − M.
  void gradient(const Factor& point, Range rows, View out) const {
    multiply_rows(point, rows, out);
    const double* subtracted = mttkrp.row(rows.first);
    for (Index at = 0; at < rows.count * out.stride; ++at) out.data[at] -= subtracted[at];
  }

  // Sets each entry of `out` to rule(its position in data(), the gradient there at `point`), and
  // then calls after(rows) on the thread that holds those rows. The rule must keep padding zero.
  template <class Rule, class After>
  void map_gradient(const Factor& point, Factor& out, const Rule& rule, const After& after) const {
    const int parts = team::parts_for(2.0 * point.size() * (point.cols() + 16));
    team::run(parts, [&](int part) {
      const Range rows = share(point.rows(), part, parts, 6);
      multiply_rows(point, rows, out.view().row_range(rows.first, rows.count));
      double* values = out.data();
      const double* subtracted = mttkrp.data();
      const Index end = rows.end() * out.stride();
      const Rule local = rule;  // lets the compiler keep the rule's constants in registers
      for (Index at = rows.first * out.stride(); at < end; ++at) {
        values[at] = local(at, values[at] - subtracted[at]);
      }
      after(rows);
    });
  }

  template <class Rule>
  void map_gradient(const Factor& point, Factor& out, const Rule& rule) const {
    map_gradient(point, out, rule, [](Range) {});
  }

  void apply_row_gram(Index i, const double* row, double* out) const {
    const double* packed = row_grams.row(i);
    for (Index r = 0; r < gram.rows(); packed += ++r) {
      double sum = packed[r] * row[r];
      for (Index s = 0; s < r; ++s) {
        sum += packed[s] * row[s];
        out[s] += packed[s] * row[r];
      }
      out[r] = sum;
    }
  }
};

}  // namespace ascpd
