// A block beside a model, in tiles that fit the cache.
#pragma once

#include "sources/model_tiles.hpp"

namespace ascpd {

template <class T>
struct Comparison {
  Comparison(const Tensor& tensor, const Block& block, const ScaledFactors<T>& model, double times)
      : scaled(model),
        gain(times),
        split(balanced_split(tensor)),
        matrix(tensor, block, split, gain),
        row_modes(tensor, block, split, true),
        column_modes(tensor, block, split, false),
        parts(team::parts_for(2.0 * matrix.rows() * matrix.columns() * (scaled[0].cols() + 4))) {}

  // Calls visit(tile, entries, the model's values) for that part's tiles.
  template <class Visit>
  void run(int part, const Visit& visit) const {
    constexpr Index kTileRows = 12;
    const Index column_limit =
        std::clamp<Index>(Index{160} * 1024 / sizeof(T) / scaled[0].cols(), 64, 768);
    ModelTiles<T> model;
    model.start(scaled, gain, row_modes, column_modes);
    Matrix<T> buffer;
    LineList lines;
    const auto [rows, columns] = share(matrix, part, parts);
    const Index across = even_tile(columns.count, column_limit, 16);
    for (Index column = columns.first; column < columns.end(); column += across) {
      for (Index row = rows.first; row < rows.end(); row += kTileRows) {
        const Tile tile{rows.piece(row, kTileRows), columns.piece(column, across)};
        const Tile next{rows.piece(tile.rows.end(), kTileRows), tile.columns};
        const auto fitted = model.tile(tile, matrix.lookahead(next, lines));
        visit(tile, matrix.read(tile, buffer), fitted);
        if ((row - rows.first) / kTileRows % 64 == 0) team::poll();
      }
    }
  }

  const ScaledFactors<T>& scaled;
  double gain;
  int split;
  Unfolding matrix;
  ModeGroup row_modes, column_modes;
  int parts;
};

}  // namespace ascpd
