#include "sources/residual.hpp"

#include <numeric>

#include "sources/comparison.hpp"

namespace ascpd {

template <class T>
double squared_error(const Tensor& tensor, const Factors& factors) {
  const ScaledFactors<T> scaled(factors);
  const double gain = tensor.gain<T>();
  double total = 0;
  tensor.for_each_block([&](const Block& block) {
    const Comparison<T> comparison(tensor, block, scaled, gain);
    std::vector<double> sums(comparison.parts);
    team::run(comparison.parts, [&](int part) {
      double sum = 0;
      comparison.run(part, [&](Tile, MatrixView<const T> values, MatrixView<T> fitted) {
        sum +=
            kernels<T>().squared_distance(values.data, fitted.data, extent_of<T>(values, fitted));
      });
      sums[part] = sum;
    });
    total = std::accumulate(sums.begin(), sums.end(), total);
  });
  tensor.sum_over_processes(&total, 1);
  return total / gain / gain;
}

template double squared_error<float>(const Tensor&, const Factors&);
template double squared_error<double>(const Tensor&, const Factors&);

}  // namespace ascpd
