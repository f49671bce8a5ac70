#include <optional>

#include "bindings/arrays.hpp"
#include "bindings/gil.hpp"
#include "bindings/prox.hpp"
#include "methods/adacpd.hpp"
#include "methods/ascpd.hpp"
#include "methods/brascpd.hpp"
#include "methods/descent.hpp"
#include "methods/handover.hpp"
#include "methods/missed.hpp"
#include "methods/nals.hpp"

namespace ascpd::bindings {
namespace {

using namespace py::literals;
using ModelPointer = std::shared_ptr<Model>;
using SourcePointer = std::shared_ptr<SampledSource>;

void assign(Factors& factors, const Arrays& arrays) {
  Shape shape;
  for (const Factor& factor : factors) shape.push_back(factor.rows());
  factors = to_factors(arrays, shape, factors[0].cols());
}

struct StateWriter final : StateVisitor {
  void visit(const std::string& name, double& value) override { state[name.c_str()] = value; }
  void visit(const std::string& name, Factors& matrices) override {
    state[name.c_str()] = to_arrays(matrices);
  }
  py::dict state;
};

struct StateReader final : StateVisitor {
  explicit StateReader(py::dict saved) : state(std::move(saved)) {}
  void visit(const std::string& name, double& value) override {
    value = state[name.c_str()].cast<double>();
  }
  void visit(const std::string& name, Factors& matrices) override {
    assign(matrices, state[name.c_str()].cast<Arrays>());
  }
  py::dict state;
};

ModelPointer make_model(const Arrays& factors, const py::sequence& specs, std::vector<Scale> scales,
                        std::vector<int> free_modes) {
  auto model = std::make_shared<Model>();
  model->factors = to_matrices(factors);
  model->scales = std::move(scales);
  model->free_modes = std::move(free_modes);
  for (std::size_t mode = 0; mode < factors.size(); ++mode) {
    model->proxes.push_back(
        make_prox(to_prox_spec(specs[mode]), model->factors[mode].rows(), model->rank()));
  }
  return model;
}

void step(StochasticMethod& method, int mode, const Dense<Index>& fibers,
          const std::optional<py::array>& values) {
  const Factors& factors = method.model().factors;
  const auto modes = static_cast<Index>(factors.size());
  require(mode >= 0 && mode < modes && fibers.ndim() == 2 && fibers.shape(1) == modes &&
              fibers.shape(0) == method.source().batch_size(mode),
          "expected a mode, and a batch of fibers with one index a mode");
  for (Index at = 0; at < fibers.size(); ++at) {
    require(fibers.data()[at] >= 0 && fibers.data()[at] < factors[at % modes].rows(),
            "a fiber lies outside the tensor");
  }
  const Block block = values ? to_block(*values) : Block{};
  require(!values || block.shape == Shape{fibers.shape(0), factors[mode].rows()},
          "expected one row of values a fiber");
  const WithoutGil released;
  method.step(mode, fibers.data(), values ? &block : nullptr);
}

void bind_descent(py::module_& module) {
  module.attr("WINDOW") = tuning::kWindow;
  module.attr("SAME_MINIMUM") = tuning::kSameMinimum;
  py::enum_<Verdict>(module, "Verdict")
      .value("GOING", Verdict::kGoing)
      .value("SETTLED", Verdict::kSettled)
      .value("TOO_COARSE", Verdict::kTooCoarse)
      .value("ON_TARGET", Verdict::kOnTarget)
      .value("OUTRUN", Verdict::kOutrun);
  py::class_<Score>(module, "Score")
      .def_readonly("misfit", &Score::misfit)
      .def_property_readonly("objective", &Score::objective)
      .def_property_readonly("size", &Score::size)
      .def("handicap", &Score::handicap)
      .def("lead_over", &Score::lead_over);
  py::class_<Shrinkage>(module, "Shrinkage")
      .def(py::init<double, double, std::vector<std::vector<double>>,
                    std::map<int, std::vector<Index>>>());
  py::class_<Prior>(module, "Prior")
      .def(py::init<std::vector<std::vector<double>>, double, double, double, bool>())
      .def(py::init([](int modes, int mode, Index rows, const Arrays& mean_and_precision) {
        Factors given = to_matrices(mean_and_precision);
        return Prior(modes, mode, rows, std::move(given.at(0)), std::move(given.at(1)));
      }));
  py::class_<Rival>(module, "Rival").def(py::init<Score, double, double>());
  py::class_<Descent, std::shared_ptr<Descent>>(module, "Descent")
      .def(py::init<ModelPointer, Shrinkage, double, int, Prior>())
      .def_property_readonly("age", &Descent::age)
      .def_property_readonly("score", [](const Descent& descent) { return descent.score(); })
      .def("change_source", &Descent::change_source);
  py::class_<Run, Job, std::shared_ptr<Run>>(module, "Run")
      .def(py::init([](std::shared_ptr<Descent> descent, std::shared_ptr<SweepSource> source,
                       int sweeps, double tol, double negligible, double target,
                       const std::optional<Rival>& rival) {
        return std::make_shared<Run>(std::move(descent), std::move(source),
                                     Limits{sweeps, tol, negligible, target, rival});
      }))
      .def_readonly("verdict", &Run::verdict)
      .def_property_readonly("reports", [](const Run& run) {
        std::vector<std::tuple<double, bool, double>> reports;
        for (const Score& score : run.trace) {
          const bool estimated = !run.source->is_exact() || !score.misfit.is_precise();
          reports.emplace_back(score.misfit.squared_error, estimated, score.objective());
        }
        return reports;
      });
}

void bind_evidence(py::module_& module) {
  const auto like_the_model = [](const Residual& residual, const Arrays& arrays) {
    Factors trials = residual.model;
    assign(trials, arrays);
    return trials;
  };
  py::class_<Handover>(module, "Handover")
      .def(py::init([](const Arrays& arrays) {
        Factors factors = to_matrices(arrays);
        const WithoutGil released;
        return Handover(std::move(factors));
      }))
      .def_property_readonly("left", &Handover::left)
      .def_property_readonly("factors",
                             [](const Handover& own) { return to_arrays(own.factors()); })
      .def("next", [](Handover& own) {
        require(own.left() > 0, "no component is left");
        const Handover::Freed freed = own.next();
        return std::pair(freed.component, freed.cost);
      });
  py::class_<Residual>(module, "Residual")
      .def(py::init([](std::shared_ptr<SweepSource> source, const Arrays& model, double coverage,
                       double gain) {
             return Residual{std::move(source), to_matrices(model), coverage, gain};
           }),
           "source"_a, "model"_a, "coverage"_a = 1, "gain"_a = 1)
      .def("__call__",
           [=](const Residual& residual, int mode, const Arrays& arrays) {
             return to_array(residual.contract(mode, like_the_model(residual, arrays)));
           })
      .def("iterate",
           [=](const Residual& residual, const Arrays& arrays, const std::vector<int>& order,
               const std::vector<bool>& nonnegative, int rounds) {
             Factors trials = like_the_model(residual, arrays);
             std::vector<double> sizes;
             {
               const WithoutGil released;
               sizes = residual.iterate(trials, order, nonnegative, rounds);
             }
             return py::make_tuple(to_arrays(trials), sizes);
           });
}

}  // namespace

void bind_methods(py::module_& module) {
  py::enum_<Scale>(module, "Scale")
      .value("PINNED", Scale::kPinned)
      .value("FREE", Scale::kFree)
      .value("BOUNDED", Scale::kBounded)
      .value("PENALIZED", Scale::kPenalized);

  py::class_<Model, ModelPointer>(module, "Model")
      .def(py::init(&make_model), "factors"_a, "specs"_a, "scales"_a, "free_modes"_a)
      .def_property(
          "factors", [](const Model& model) { return to_arrays(model.factors); },
          [](Model& model, const Arrays& arrays) { assign(model.factors, arrays); })
      .def("penalty", [](const Model& model) { return model.penalty(model.factors); })
      .def("project", [](Model& model) {
        for (const int mode : model.free_modes) {
          model.proxes[mode]->apply(model.factors[mode], 0);
          model.factors[mode].revision = {};
        }
      });

  py::class_<Method>(module, "Method")
      .def_property(
          "state",
          [](Method& method) {
            StateWriter writer;
            method.visit_state(writer);
            return writer.state;
          },
          [](Method& method, py::dict state) {
            StateReader reader(std::move(state));
            method.visit_state(reader);
          });

  py::class_<StochasticMethod, Method>(module, "StochasticMethod")
      .def("set_gain", &StochasticMethod::set_gain)
      .def("step", &step, "mode"_a, "fibers"_a, "values"_a = py::none())
      .def(
          "run",
          [](StochasticMethod& method, Index steps, std::uint64_t seed, std::uint64_t stream) {
            method.run(steps, Random(seed, stream));
          },
          py::call_guard<WithoutGil>());
  py::class_<Ascpd, StochasticMethod>(module, "Ascpd")
      .def(py::init<ModelPointer, SourcePointer, double, bool>());
  py::class_<BrasCpd, StochasticMethod>(module, "BrasCpd")
      .def(py::init<ModelPointer, SourcePointer, double, double>());
  py::class_<AdaCpd, StochasticMethod>(module, "AdaCpd")
      .def(py::init<ModelPointer, SourcePointer, double, double, double>());

  py::class_<Nals, Method>(module, "Nals")
      .def(py::init<ModelPointer>())
      .def(
          "sweep", [](Nals& method, SweepSource& source) { return method.sweep(source); },
          py::call_guard<WithoutGil>());

  bind_descent(module);
  bind_evidence(module);
}

}  // namespace ascpd::bindings
