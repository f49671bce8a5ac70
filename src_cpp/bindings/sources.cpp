#include <optional>

#include "bindings/arrays.hpp"
#include "bindings/gil.hpp"
#include "linalg/covariance.hpp"
#include "sources/compressed_source.hpp"
#include "sources/fiber_sampler.hpp"
#include "sources/full_source.hpp"
#include "sources/projection.hpp"
#include "sources/sampled_source.hpp"
#include "sources/summed_source.hpp"
#include "sources/tangent_source.hpp"

namespace ascpd::bindings {
namespace {

using namespace py::literals;
using TensorPointer = std::shared_ptr<Tensor>;

py::array sample_covariance(const Dense<float>& sample, Index length,
                            const std::optional<Dense<float>>& given) {
  const Matrix<float> directions = given ? to_matrix(*given) : Matrix<float>();
  require(sample.ndim() == 2 && sample.shape(1) == padded<float>(length) &&
              (!given || directions.rows() == length),
          "the sample's rows must be padded, and as long as the directions");
  Factor result;
  {
    const WithoutGil released;
    result = covariance({sample.data(), sample.shape(0), length, sample.shape(1)}, directions);
  }
  return to_array(result);
}

py::array draw_fibers(const Shape& shape, int mode, Index count, std::uint64_t seed) {
  FiberSampler sampler(shape, count);
  require(count >= 0 && count <= sampler.population(mode), "there are not that many fibers");
  py::array_t<Index> fibers({count, static_cast<Index>(shape.size())});
  Random random(seed);
  sampler.draw(mode, count, random, fibers.mutable_data());
  return fibers;
}

void fill_sample(const Dense<float>& left, const Dense<float>& right,
                 py::array_t<float, py::array::c_style> sample) {
  const Matrix<float> columns = to_matrix(right);
  const MatrixView<const float> rows = view_of(left);
  require(sample.ndim() == 2 && sample.shape(0) == rows.rows && rows.cols == columns.rows() &&
              sample.shape(1) == columns.stride(),
          "the sample must have the padded shape of left times right");
  const MatrixView<float> fibers{sample.mutable_data(), rows.rows, columns.cols(), sample.shape(1)};
  const WithoutGil released;
  fill_fibers(rows, columns, fibers);
}

// Each component's sum over the observed entries.
py::array sum_where_observed(const TensorPointer& tensor, const Arrays& arrays) {
  const Factors factors = to_factors(arrays, tensor->shape);
  const int mode = 0;  // the same in every process, whatever its layout
  std::vector<double> sums(factors[0].cols());
  {
    const WithoutGil released;
    Factor rows;
    Mttkrp::make(tensor, true, Fill::kIndicator, 0)->compute(mode, factors, rows);
    for (Index i = 0; i < rows.rows(); ++i) {
      for (Index r = 0; r < rows.cols(); ++r) sums[r] += rows(i, r) * factors[mode](i, r);
    }
  }
  return py::array_t<double>(static_cast<Index>(sums.size()), sums.data());
}

// Runs `steps` batches of one mode without an update, for measuring the source alone.
py::tuple sampled_equations(SampledSource& source, int mode, const Arrays& arrays, Index steps) {
  const Factors factors = to_matrices(arrays);
  Random random;
  source.forget_factors();
  const Equations* equations = nullptr;
  for (Index step = 0; step < std::max<Index>(steps, 1); ++step) {
    source.draw(mode, random);
    equations = &source.equations(factors, factors.at(mode));
  }
  return py::make_tuple(to_array(equations->gram), to_array(equations->mttkrp));
}

}  // namespace

void bind_sources(py::module_& module) {
  module.def("covariance", &sample_covariance);
  module.def("fill_fibers", &fill_sample);
  module.def("sum_where_observed", &sum_where_observed);
  module.def("draw_fibers", &draw_fibers);

  py::class_<Misfit>(module, "Misfit")
      .def_readonly("loss", &Misfit::loss)
      .def_readonly("squared_error", &Misfit::squared_error)
      .def_readonly("noise", &Misfit::noise)
      .def_property_readonly("is_precise", &Misfit::is_precise);
  py::class_<SweepSource, std::shared_ptr<SweepSource>>(module, "SweepSource")
      .def_property_readonly("is_exact", &SweepSource::is_exact)
      .def("equations", [](SweepSource& source, int mode, const Arrays& arrays) {
        const Factors factors = to_matrices(arrays);
        const Equations* equations = nullptr;
        {
          const WithoutGil released;
          equations = &source.equations(mode, factors, Phase::kFixed);
        }
        return py::make_tuple(to_array(equations->gram), to_array(equations->mttkrp),
                              to_array(equations->row_grams), to_array(equations->counts));
      });
  py::class_<FullSource, SweepSource, std::shared_ptr<FullSource>>(module, "FullSource")
      .def(py::init<const TensorPointer&, bool, const TensorPointer&, double>(), "tensor"_a,
           "single"_a, "pattern"_a, "cache_bytes"_a)
      .def(py::init<const TensorPointer&, bool, const TensorPointer&, const TensorPointer&,
                    double>());
  py::class_<CompressedSource, SweepSource, std::shared_ptr<CompressedSource>>(module,
                                                                               "CompressedSource")
      .def(py::init([](const TensorPointer& core, const Arrays& bases, double energy,
                       double coverage, bool single, const TensorPointer& pattern,
                       double cache_bytes) {
             return std::make_shared<CompressedSource>(core, to_matrices(bases), energy, coverage,
                                                       single, pattern, cache_bytes);
           }),
           "core"_a, "bases"_a, "energy"_a, "coverage"_a, "single"_a, "pattern"_a, "cache_bytes"_a);
  py::class_<TangentSource, SweepSource, std::shared_ptr<TangentSource>>(module, "TangentSource")
      .def(py::init([](const std::vector<TensorPointer>& terms, const Arrays& bases, double energy,
                       double cache_bytes) {
        return std::make_shared<TangentSource>(terms, to_matrices(bases), energy, cache_bytes);
      }));

  py::class_<Use>(module, "Use").def(py::init<int, std::vector<Index>, double>());
  py::class_<Term>(module, "Term")
      .def(py::init<std::shared_ptr<SweepSource>, std::vector<Use>, int, int, double, double,
                    double, double>());
  module.def("summed_source", [](std::vector<Term> terms, std::vector<int> movable) {
    return std::shared_ptr<SweepSource>(make_summed_source(std::move(terms), std::move(movable)));
  });

  py::class_<SampledSource, std::shared_ptr<SampledSource>>(module, "SampledSource")
      .def(py::init([](const std::vector<TensorPointer>& layouts, bool resident, Shape batch_sizes,
                       Index rank, bool single) {
             return std::shared_ptr<SampledSource>(SampledSource::make(
                 {layouts.begin(), layouts.end()}, resident, std::move(batch_sizes), rank, single));
           }),
           "layouts"_a, "resident"_a, "batch_sizes"_a, "rank"_a, "single"_a)
      .def("step_work", &SampledSource::step_work)
      .def("pass_work", &SampledSource::pass_work)
      .def("draw_by_leverage", &SampledSource::draw_by_leverage)
      .def("equations", &sampled_equations);
}

}  // namespace ascpd::bindings
