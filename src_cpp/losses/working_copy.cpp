#include "losses/working_copy.hpp"

#include "sources/comparison.hpp"

namespace ascpd {
namespace {

// NaN stays NaN.
float within(float value, float size) {
  value = value > size ? size : value;
  return value < -size ? -size : value;
}

// Writes rule(the model's value, the scale, a term) for each entry. A tile's terms are
// terms(tile, entries, the model's values, part).
template <class Terms, class Rule>
void write(const Tensor& tensor, const Block& block, const Factors& model, const Factors& scales,
           double gain, const Terms& terms, const Rule& rule, float* out) {
  constexpr float kLargest = 1e30F;
  const ScaledFactors<float> scaled(model);
  const ScaledFactors<float> columns(scales);
  const Comparison<float> comparison(tensor, block, scaled, gain);
  team::run(comparison.parts, [&](int part) {
    ModelTiles<float> scaling;
    scaling.start(columns, 1, comparison.row_modes, comparison.column_modes);
    comparison.run(part, [&](Tile tile, MatrixView<const float> values, MatrixView<float> fitted) {
      const MatrixView<float> times = scaling.tile(tile);
      const MatrixView<const float> own = terms(tile, values, fitted, part);
      for (Index i = 0; i < values.rows; ++i) {
        float* to = out + (tile.rows.first + i) * comparison.matrix.columns() + tile.columns.first;
        for (Index j = 0; j < values.cols; ++j)
          to[j] = within(rule(fitted(i, j), times(i, j), own(i, j)), kLargest);
      }
    });
  });
}

}  // namespace

void write_cleaned(const Tensor& tensor, const Block& block, const Factors& model,
                   const Factors& scales, double reach, double unit, float* out) {
  const auto entries = [](Tile, MatrixView<const float> values, MatrixView<float>, int) {
    return values;
  };
  const auto rule = [most = static_cast<float>(reach / unit)](float fitted, float scale,
                                                              float entry) {
    return (fitted + within(entry - fitted, most)) * scale;
  };
  write(tensor, block, model, scales, 1 / unit, entries, rule, out);
}

void write_newton_targets(const Tensor& tensor, const Block& block, const Factors& model,
                          const Factors& scales, const Loss& loss, double curvature, float* out) {
  const Block weight_block = block.has_weights() ? block.of_weights() : block;
  const Unfolding weights(tensor, weight_block, balanced_split(tensor), 1 / tensor.scale);
  // A loss of counts gives the two terms of its slope apart.
  const Mixture mixture{1 / curvature, loss.kernels->is_of_counts ? -1 / curvature : 0};
  PerPart<std::array<Matrix<float>, 2>> buffers;
  const auto steps = [&](Tile tile, MatrixView<const float> values, MatrixView<float> fitted,
                         int part) {
    const MatrixView<float> own = buffers[part][0].scratch(fitted.rows, fitted.cols);
    std::copy_n(fitted.data, fitted.rows * fitted.stride, own.data);
    MatrixView<const float> weighing;
    if (block.has_weights()) weighing = weights.read(tile, buffers[part][1]);
    loss.apply<float>(values.data, weighing.data, own.data, extent_of<float>(values, own, weighing),
                      mixture, nullptr);
    return own;
  };
  const auto rule = [](float fitted, float scale, float step) {
    return fitted * scale + step / scale;
  };
  write(tensor, block, model, scales, 1, steps, rule, out);
}

}  // namespace ascpd
