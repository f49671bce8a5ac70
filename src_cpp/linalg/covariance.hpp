// Products with SᵀS for a tall sample S, from which a mode's dominant subspace is found.
#pragma once

#include <vector>

#include "linalg/dense.hpp"

namespace ascpd {

// SᵀS, or SᵀS Q when `directions` (Q) has rows. S is read once, and its rows are padded.
inline Factor covariance(MatrixView<const float> sample, MatrixView<const float> directions) {
  constexpr Index kTile = 96;
  constexpr Index kRowsInFloat = 32 * kTile;  // longer sums go on in float64
  const bool whole = directions.rows == 0;
  const Index width = whole ? sample.cols : directions.cols;
  const int parts = team::parts_for(1.0 * sample.rows * sample.cols * width);
  std::vector<Factor> totals(parts, Factor(sample.cols, width));
  team::run(parts, [&](int part) {
    const Range mine = share(sample.rows, part, parts);
    Matrix<float> sums(sample.cols, width);
    Matrix<float> scores;
    for (Index first = mine.first; first < mine.end(); first += kRowsInFloat) {
      const Range run = mine.piece(first, kRowsInFloat);
      if (whole) lower_gram<float>(sample.row_range(run.first, run.count), sums);
      for (Index at = run.first; !whole && at < run.end(); at += kTile) {
        const auto tile = sample.row_range(at, run.piece(at, kTile).count);
        multiply(plain(tile), directions, scores.scratch(tile.rows, width));
        multiply(transposed(tile), scores, sums, at == run.first ? Write::kOverwrite : Write::kAdd);
      }
      for (Index i = 0; i < sample.cols; ++i) {
        for (Index j = 0; j < width; ++j) totals[part](i, j) += sums(i, j);
      }
      team::poll();
    }
  });
  for (int part = 1; part < parts; ++part) {
    for (Index at = 0; at < totals[0].size(); ++at) totals[0].data()[at] += totals[part].data()[at];
  }
  if (whole) mirror_lower(totals[0].view());
  return std::move(totals[0]);
}

}  // namespace ascpd
