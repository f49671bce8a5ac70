#include "sources/residual.hpp"

#include "sources/model_tiles.hpp"

namespace ascpd {

template <class T>
double squared_error(const Tensor& tensor, const Factors& factors) {
  constexpr Index kTileRows = 12;
  const ScaledFactors<T> scaled(factors);
  const Index rank = factors[0].cols();
  const Index column_limit = std::clamp<Index>(Index{160} * 1024 / sizeof(T) / rank, 64, 768);
  const int split = balanced_split(tensor);
  const double gain = tensor.gain<T>();

  double total = 0;
  tensor.for_each_block([&](const Block& block) {
    const Unfolding matrix(tensor, block, split, gain);
    const ModeGroup row_modes(tensor, block, split, true);
    const ModeGroup column_modes(tensor, block, split, false);
    const int parts = team::parts_for(2.0 * matrix.rows() * matrix.columns() * (rank + 4));
    std::vector<double> sums(parts);
    team::run(parts, [&](int part) {
      ModelTiles<T> model;
      model.start(scaled, gain, row_modes, column_modes);
      Matrix<T> buffer;
      LineList lines;
      const auto [rows, columns] = share(matrix, part, parts);
      const Index across = even_tile(columns.count, column_limit, 16);
      double sum = 0;
      for (Index column = columns.first; column < columns.end(); column += across) {
        for (Index row = rows.first; row < rows.end(); row += kTileRows) {
          const Tile tile{rows.piece(row, kTileRows), columns.piece(column, across)};
          const Tile next{rows.piece(tile.rows.end(), kTileRows), tile.columns};
          const auto fitted = model.tile(tile, matrix.lookahead(next, lines));
          const auto values = matrix.read(tile, buffer);
          double tile_sum = 0;
          for (Index i = 0; i < values.rows; ++i) {
            tile_sum += kernels<T>().squared_distance(values.row(i), fitted.row(i), values.cols);
          }
          sum += tile_sum;
          if ((row - rows.first) / kTileRows % 64 == 0) team::poll();
        }
      }
      sums[part] = sum;
    });
    for (const double sum : sums) total += sum;
  });
  tensor.sum_over_processes(&total, 1);
  return total / gain / gain;
}

template double squared_error<float>(const Tensor&, const Factors&);
template double squared_error<double>(const Tensor&, const Factors&);

}  // namespace ascpd
