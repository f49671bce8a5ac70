#include "bindings/arrays.hpp"
#include "bindings/gil.hpp"
#include "losses/list_sums.hpp"
#include "losses/loss_source.hpp"
#include "losses/sampled_sums.hpp"
#include "losses/tile_sums.hpp"

namespace ascpd::bindings {

void bind_losses(py::module_& module) {
  using namespace py::literals;
  using Sums = std::shared_ptr<EntrySums>;
  using Supply = std::shared_ptr<FiberSupply>;
  using TensorPointer = std::shared_ptr<Tensor>;
  using ListPointer = std::shared_ptr<EntryList>;

  py::class_<Loss>(module, "Loss")
      .def(py::init([](const std::string& name, double parameter, double offset, double limit) {
        return Loss{&loss_kernels(name.c_str(), instruction_set()), {parameter, offset, limit}};
      }));
  py::class_<LossFacts>(module, "LossFacts")
      .def(py::init<double, double, double, double, bool, ListPointer, bool, double>(), "size"_a,
           "energy"_a, "largest_weight"_a, "least_share"_a, "is_even"_a, "without_zeros"_a,
           "fits_offset"_a, "overlap_share"_a);

  py::class_<FiberSupply, Supply>(module, "FiberSupply")
      .def(py::init([](const TensorPointer& tensor) { return Supply(supply_of(tensor)); }))
      .def(py::init([](const ListPointer& list) { return Supply(supply_of_zeros(list)); }));

  py::class_<EntrySums, Sums>(module, "EntrySums")
      .def_static("of_tiles",
                  [](const TensorPointer& tensor, Loss loss, bool single, double cache_bytes) {
                    return Sums(make_tile_sums(tensor, loss, single, cache_bytes));
                  })
      .def_static(
          "of_list",
          [](const ListPointer& list, const ModeGroups& groups, Loss loss, bool single,
             bool copies) { return Sums(make_list_sums(list, groups, loss, single, copies)); })
      .def_static("of_batches",
                  [](const Supply& supply, const Sums& listed, Loss loss, const Shape& sizes) {
                    require(sizes.size() == supply->shape.size(), "expected a batch size a mode");
                    return Sums(make_sampled_sums(supply, listed, loss, sizes));
                  });

  py::class_<LossSource, SweepSource, std::shared_ptr<LossSource>>(module, "LossSource")
      .def(py::init<int, bool, Sums, Loss, LossFacts>())
      .def_property_readonly("offset", &LossSource::offset)
      .def("measure", [](LossSource& source, const Arrays& arrays) {
        const Factors factors = to_matrices(arrays);
        const WithoutGil released;
        return source.measure(factors);
      });
}

}  // namespace ascpd::bindings
