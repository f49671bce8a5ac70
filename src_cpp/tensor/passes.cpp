#include "tensor/passes.hpp"

#include "tensor/tiled_product.hpp"

namespace ascpd {
namespace {

constexpr double kFlopsPerEntryRead = 8;

// The whole block as one row, so that runs are as long as its strides allow.
template <class T>
Summary summarize_as(const Tensor& tensor, const Block& block) {
  constexpr Index kRun = 8192;
  const Unfolding entries(tensor, block, 0, 1);
  Team& team = *tensor.team;
  const int parts = team.parts_for(kFlopsPerEntryRead * static_cast<double>(entries.columns()));
  std::vector<Summary> summaries(parts);
  team.run(parts, [&](int part) {
    const Range mine = share(entries.columns(), part, parts, kRun);
    Matrix<T> buffer;
    Summary summary{};
    for (Index at = mine.first; at < mine.end(); at += kRun) {
      const auto run = entries.read({{0, 1}, mine.piece(at, kRun)}, buffer);
      kernels<T>().summarize(run.data, run.cols, summary);
      if (at / kRun % 64 == 0) team.poll(part);
    }
    summaries[part] = summary;
  });
  Summary total{};
  for (const Summary& summary : summaries) {
    total.energy += summary.energy;
    total.missing += summary.missing;
    total.largest = std::max(total.largest, summary.largest);
  }
  return total;
}

}  // namespace

Summary summarize(const Tensor& tensor, const Block& block) {
  return block.values.type.is<float>() && tensor.scale == 1 ? summarize_as<float>(tensor, block)
                                                            : summarize_as<double>(tensor, block);
}

template <class T>
void copy_block(const Tensor& tensor, const Block& block, const std::vector<int>& order,
                double gain, T* out) {
  // Neighbouring rows share cache lines when the order changes, so go through them in strips.
  constexpr Index kRows = 32;
  constexpr Index kColumns = 256;
  Tensor reordered;
  reordered.shape = tensor.shape;
  reordered.scale = tensor.scale;
  reordered.order = order;
  const bool same_order = order == tensor.order;
  const Unfolding matrix(reordered, block, same_order ? 0 : tensor.modes() - 1, gain);
  const Index strip = same_order ? kRows * kColumns : kColumns;
  Team& team = *tensor.team;
  const int parts = team.parts_for(kFlopsPerEntryRead * matrix.rows() * matrix.columns());
  team.run(parts, [&](int part) {
    const Tile mine = share(matrix, part, parts);
    for (Index first = mine.rows.first; first < mine.rows.end(); first += kRows) {
      const Range rows = mine.rows.piece(first, kRows);
      for (Index at = mine.columns.first; at < mine.columns.end(); at += strip) {
        for (Index row = rows.first; row < rows.end(); ++row) {
          matrix.copy_row(row, mine.columns.piece(at, strip), out + row * matrix.columns() + at);
        }
        team.poll(part);
      }
    }
  });
}

template void copy_block(const Tensor&, const Block&, const std::vector<int>&, double, float*);
template void copy_block(const Tensor&, const Block&, const std::vector<int>&, double, double*);

void mode_product(const Tensor& tensor, const Block& block, int mode, MatrixView<const float> basis,
                  double gain, float* out) {
  const auto position = static_cast<int>(std::find(tensor.order.begin(), tensor.order.end(), mode) -
                                         tensor.order.begin());
  const Contraction contraction(tensor, block, position, position + 1, gain);
  const Index width = padded<float>(basis.cols);
  Team& team = *tensor.team;
  const int parts = team.parts_for(contraction.flops(width));
  team.run(parts, [&](int part) {
    TiledProduct<float>().run(
        contraction, contraction.share_of_kept(part, parts), width,
        [&](Range rows) { return basis.row_range(rows.first, rows.count); },
        [](Tile, MatrixView<const float> values) { return values; },
        [&](Range rows) {
          return MatrixView<float>{out + rows.first * width, rows.count, basis.cols, width};
        },
        [](Range, MatrixView<float>) {}, team, part);
  });
}

void gather_fibers(Team& team, const FiberReader& reader, const Index* fibers,
                   MatrixView<float> out) {
  constexpr Index kTile = 16;
  const int parts = team.parts_for(16.0 * out.rows * out.cols);
  team.run(parts, [&](int part) {
    const Range mine = share(out.rows, part, parts, kTile);
    for (Index at = mine.first; at < mine.end(); at += kTile) {
      const Range tile = mine.piece(at, kTile);
      reader.read(fibers + at * reader.modes(), {0, out.cols}, out.row_range(at, tile.count));
      for (Index f = at; f < tile.end(); ++f)
        std::fill(out.row(f) + out.cols, out.row(f + 1), 0.0F);
      if (at % 1024 == 0) team.poll(part);
    }
  });
}

}  // namespace ascpd
