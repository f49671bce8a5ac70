#include <optional>

#include "bindings/arrays.hpp"
#include "bindings/gil.hpp"
#include "linalg/covariance.hpp"
#include "sources/compressed_source.hpp"
#include "sources/fiber_sampler.hpp"
#include "sources/full_source.hpp"
#include "sources/sampled_source.hpp"

namespace ascpd::bindings {
namespace {

using namespace py::literals;
using TensorPointer = std::shared_ptr<Tensor>;

py::array sample_covariance(Team& team, const Dense<float>& sample, Index length,
                            const std::optional<Dense<float>>& given) {
  const Matrix<float> directions = given ? to_matrix(*given) : Matrix<float>();
  require(sample.ndim() == 2 && sample.shape(1) == padded<float>(length) &&
              (!given || directions.rows() == length),
          "the sample's rows must be padded, and as long as the directions");
  Factor result;
  {
    const WithoutGil released;
    result =
        covariance(team, {sample.data(), sample.shape(0), length, sample.shape(1)}, directions);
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

// How many entries are observed in each slice of `modes`.
py::list observed_counts(const TensorPointer& tensor, const std::vector<int>& modes,
                         double cache_bytes) {
  Factors ones;
  for (const Index length : tensor->shape) {
    Factor& column = ones.emplace_back(length, 1);
    for (Index i = 0; i < length; ++i) column(i, 0) = 1;
  }
  Factors counts(modes.size());
  {
    const WithoutGil released;
    const auto mttkrp = Mttkrp::make(tensor, true, Fill::kIndicator, cache_bytes);
    for (std::size_t n = 0; n < modes.size(); ++n) mttkrp->compute(modes[n], ones, counts[n]);
  }
  return to_arrays(counts);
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
  module.def("observed_counts", &observed_counts);
  module.def("draw_fibers", &draw_fibers);

  py::class_<Misfit>(module, "Misfit")
      .def_readonly("loss", &Misfit::loss)
      .def_readonly("squared_error", &Misfit::squared_error)
      .def_readonly("noise", &Misfit::noise);
  py::class_<SweepSource, std::shared_ptr<SweepSource>>(module, "SweepSource")
      .def_property_readonly("is_exact", &SweepSource::is_exact)
      .def("equations", [](SweepSource& source, int mode, const Arrays& arrays) {
        const Factors factors = to_matrices(arrays);
        const Equations* equations = nullptr;
        {
          const WithoutGil released;
          equations = &source.equations(mode, factors);
        }
        return py::make_tuple(to_array(equations->gram), to_array(equations->mttkrp),
                              to_array(equations->row_grams));
      });
  py::class_<FullSource, SweepSource, std::shared_ptr<FullSource>>(module, "FullSource")
      .def(py::init<const TensorPointer&, bool, bool, double>(), "tensor"_a, "single"_a,
           "row_grams"_a, "cache_bytes"_a);
  py::class_<CompressedSource, SweepSource, std::shared_ptr<CompressedSource>>(module,
                                                                               "CompressedSource")
      .def(py::init([](const TensorPointer& core, const Arrays& bases, double energy, bool single,
                       double cache_bytes) {
             return std::make_shared<CompressedSource>(core, to_matrices(bases), energy, single,
                                                       cache_bytes);
           }),
           "core"_a, "bases"_a, "energy"_a, "single"_a, "cache_bytes"_a);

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
