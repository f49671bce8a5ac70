#include "tensor/passes.hpp"

#include "tensor/unfolding.hpp"

namespace ascpd {
namespace {

constexpr double kFlopsPerEntryRead = 8;

// The whole block as one row, so that runs are as long as its strides allow.
template <class T>
Summary summarize_as(const Tensor& tensor, const Block& block) {
  constexpr Index kRun = 8192;
  const Unfolding entries(tensor, block, 0, 1);
  const int parts = team::parts_for(kFlopsPerEntryRead * static_cast<double>(entries.columns()));
  std::vector<Summary> summaries(parts);
  team::run(parts, [&](int part) {
    const Range mine = share(entries.columns(), part, parts, kRun);
    Matrix<T> buffer;
    Summary summary{};
    for (Index at = mine.first; at < mine.end(); at += kRun) {
      const auto run = entries.read({{0, 1}, mine.piece(at, kRun)}, buffer);
      kernels<T>().summarize(run.data, run.cols, summary);
      if (at / kRun % 64 == 0) team::poll();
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
  const int parts = team::parts_for(kFlopsPerEntryRead * matrix.rows() * matrix.columns());
  team::run(parts, [&](int part) {
    const Tile mine = share(matrix, part, parts);
    for (Index first = mine.rows.first; first < mine.rows.end(); first += kRows) {
      const Range rows = mine.rows.piece(first, kRows);
      for (Index at = mine.columns.first; at < mine.columns.end(); at += strip) {
        for (Index row = rows.first; row < rows.end(); ++row) {
          matrix.copy_row(row, mine.columns.piece(at, strip), out + row * matrix.columns() + at);
        }
        team::poll();
      }
    }
  });
}

template void copy_block(const Tensor&, const Block&, const std::vector<int>&, double, float*);
template void copy_block(const Tensor&, const Block&, const std::vector<int>&, double, double*);

// Row by row along the fastest mode.
Factors count_holes(const Tensor& tensor) {
  const int fastest = tensor.order.back();
  std::vector<Factors> counts(team::threads());
  for (Factors& own : counts) {
    for (const Index length : tensor.shape) own.emplace_back(1, length);
  }
  tensor.for_each_block([&](const Block& block) {
    const Unfolding matrix(tensor, block, tensor.modes() - 1, 1);
    const int parts = team::parts_for(kFlopsPerEntryRead * matrix.rows() * matrix.columns());
    team::run(parts, [&](int part) {
      const auto [rows, columns] = share(matrix, part, parts);
      double* along = counts[part][fastest].data() + block.origin[fastest] + columns.first;
      Factor buffer;
      for (Index row = rows.first; row < rows.end(); ++row) {
        if (row % 4096 == 0) team::poll();
        const double* values = matrix.read({{row, 1}, columns}, buffer).data;
        const Index holes = kernels<double>().count_holes(values, along, columns.count);
        Index rest = row;
        for (int level = tensor.modes() - 2; holes > 0 && level >= 0; --level) {
          const int mode = tensor.order[level];
          counts[part][mode](0, block.origin[mode] + rest % block.shape[mode]) += holes;
          rest /= block.shape[mode];
        }
      }
    });
  });
  for (int mode = 0; mode < tensor.modes(); ++mode) {
    Factor& total = counts[0][mode];
    for (std::size_t part = 1; part < counts.size(); ++part) {
      for (Index i = 0; i < total.cols(); ++i) total(0, i) += counts[part][mode](0, i);
    }
    tensor.sum_over_processes(total.data(), total.size());
  }
  return std::move(counts[0]);
}

void gather_fibers(const FiberReader& reader, const Index* fibers, MatrixView<float> out) {
  constexpr Index kTile = 16;
  const int parts = team::parts_for(16.0 * out.rows * out.cols);
  team::run(parts, [&](int part) {
    const Range mine = share(out.rows, part, parts, kTile);
    for (Index at = mine.first; at < mine.end(); at += kTile) {
      const Range tile = mine.piece(at, kTile);
      reader.read(fibers + at * reader.modes(), {0, out.cols}, out.row_range(at, tile.count));
      for (Index f = at; f < tile.end(); ++f)
        std::fill(out.row(f) + out.cols, out.row(f + 1), 0.0F);
      if (at % 1024 == 0) team::poll();
    }
  });
}

}  // namespace ascpd
