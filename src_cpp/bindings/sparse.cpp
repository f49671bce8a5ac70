#include <numeric>
#include <optional>

#include "bindings/arrays.hpp"
#include "bindings/gil.hpp"
#include "sparse/pattern.hpp"
#include "sparse/sparse_batches.hpp"
#include "sparse/sparse_error.hpp"
#include "sparse/sparse_source.hpp"

namespace ascpd::bindings {
namespace {

using namespace py::literals;
using ListPointer = std::shared_ptr<EntryList>;

bool lies_inside(const EntryList& list) {
  for (Index first = 0; first < list.count; first += kEntryBlock) {
    const Range block = Range{0, list.count}.piece(first, kEntryBlock);
    for (int m = 0; m < list.modes(); ++m) {
      Id largest = 0;
      for (Index e = block.first; e < block.end(); ++e)
        largest = std::max(largest, list.index(e, m));
      if (largest >= list.shape[m]) return false;
    }
  }
  return true;
}

// The list reads the arrays in place, and keeps them alive.
ListPointer make_list(const Shape& shape, const py::array& indices, const py::array& values,
                      bool unlisted_missing, const py::object& all_reduce,
                      const std::optional<Dense<double>>& weights) {
  const Index size = indices.itemsize();
  require(shape.size() >= 2 && shape.size() <= kMaxModes && indices.ndim() == 2 &&
              indices.shape(1) == static_cast<Index>(shape.size()) && (size == 4 || size == 8) &&
              values.ndim() == 1 && values.shape(0) == indices.shape(0),
          "expected a value, and an index of 32 or 64 bits a mode, for each entry");
  require(py::isinstance<Dense<double>>(values) || py::isinstance<Dense<float>>(values),
          "the values must be contiguous, in float32 or float64");
  require(!weights || weights->size() == values.shape(0), "expected a weight for each entry");
  ListPointer list(new EntryList, [arrays = hold(py::make_tuple(indices, values, weights))](
                                      const EntryList* done) { delete done; });
  list->shape = shape;
  list->count = values.shape(0);
  list->unlisted_missing = unlisted_missing;
  const Index low_bytes = PY_BIG_ENDIAN ? size - Index{sizeof(Id)} : 0;
  for (Index m = 0; m < indices.shape(1); ++m) {
    const char* first = static_cast<const char*>(indices.data()) + m * indices.strides(1);
    list->indices.push_back({first + low_bytes, indices.strides(0)});
  }
  list->values = values.data();
  list->wide_values = values.itemsize() == 8;
  list->weights = weights ? weights->data() : nullptr;
  list->all_reduce = to_all_reduce(all_reduce);
  // The arrays are the user's, who may have changed them since they were checked.
  const bool inside = lies_inside(*list);
  require(inside, "the tensor's indices were changed after it was made, and lie outside its shape");
  return list;
}

// This process's sum of squares, and its largest magnitude.
std::pair<double, double> summarize(const EntryList& list) {
  long double energy = 0;
  double largest = 0;
  for (Index first = 0; first < list.count; first += kEntryBlock) {
    double sum = 0;  // by blocks, so that a long sum keeps its digits
    for (Index e = first; e < std::min(first + kEntryBlock, list.count); ++e) {
      sum += list.value(e) * list.value(e);
      largest = std::max(largest, std::abs(list.value(e)));
    }
    energy += sum;
  }
  return {static_cast<double>(energy), largest};
}

std::shared_ptr<SweepSource> sweep_source(const ListPointer& list, const ModeGroups& groups,
                                          bool single, bool copies) {
  std::vector<int> listed;
  for (const auto& group : groups) listed.insert(listed.end(), group.begin(), group.end());
  std::vector<int> modes(list->modes());
  std::iota(modes.begin(), modes.end(), 0);
  require(groups.size() >= 2 &&
              std::is_permutation(listed.begin(), listed.end(), modes.begin(), modes.end()),
          "two or more groups must share the modes out");
  const WithoutGil released;
  return make_sparse_source(list, groups, single, copies);
}

std::shared_ptr<SampledSource> sampled_source(const ListPointer& list,
                                              const std::vector<int>& modes,
                                              const Shape& batch_sizes, Index rank) {
  require(batch_sizes.size() == list->shape.size() && rank > 0, "expected a batch size a mode");
  const WithoutGil released;
  return make_sparse_batches(list, modes, batch_sizes, rank);
}

std::shared_ptr<Pattern> make_pattern(const std::vector<Dense<double>>& weights,
                                      const std::vector<Dense<Id>>& classes,
                                      std::vector<double> cycle, const ListPointer& corrections) {
  const Shape& shape = corrections->shape;
  require(weights.size() == shape.size() && classes.size() == shape.size(),
          "expected weights and classes for each mode");
  std::vector<Pattern::Mode> modes;
  for (std::size_t m = 0; m < shape.size(); ++m) {
    require(weights[m].size() == shape[m] && classes[m].size() == shape[m],
            "expected a weight and a class for each index");
    const Id* first = classes[m].data();
    require(std::all_of(first, first + shape[m], [&](Id own) { return own < cycle.size(); }),
            "the classes must lie within the cycle");
    modes.push_back({{weights[m].data(), weights[m].data() + shape[m]}, {first, first + shape[m]}});
  }
  const WithoutGil released;
  return std::make_shared<Pattern>(std::move(modes), std::move(cycle), corrections);
}

}  // namespace

void bind_sparse(py::module_& module) {
  using PatternPointer = std::shared_ptr<Pattern>;
  py::class_<Pattern, PatternPointer>(module, "Pattern")
      .def(py::init(&make_pattern), "weights"_a, "classes"_a, "cycle"_a, "corrections"_a)
      .def("contract",
           [](const Pattern& pattern, int mode, const Arrays& arrays) {
             require(mode >= 0 && mode < pattern.corrections()->modes(), "no such mode");
             Factor out;
             pattern.contract(mode, to_factors(arrays, pattern.corrections()->shape), out);
             return to_array(out);
           })
      .def("sums",
           [](const Pattern& pattern, const Arrays& arrays) {
             return pattern.sums(to_factors(arrays, pattern.corrections()->shape));
           })
      .def("energy", [](const Pattern& pattern, const Arrays& arrays) {
        return pattern.energy(to_factors(arrays, pattern.corrections()->shape));
      });

  py::class_<EntryList, ListPointer>(module, "EntryList")
      .def(py::init(&make_list), "shape"_a, "indices"_a, "values"_a, "unlisted_missing"_a,
           "all_reduce"_a = py::none(), "weights"_a = py::none())
      .def_readwrite("scale", &EntryList::scale)
      .def_readwrite("energy", &EntryList::energy)
      .def("set_patterns",
           [](EntryList& list, const PatternPointer& weighing, const PatternPointer& observed) {
             for (const auto& pattern : {weighing, observed})
               require(pattern && pattern->corrections()->shape == list.shape,
                       "expected the list's shape");
             list.weighing = weighing;
             list.observed = observed;
           })
      .def("summarize", &summarize, py::call_guard<WithoutGil>())
      .def("sweep_source", &sweep_source, "groups"_a, "single"_a, "copies"_a)
      .def("sampled_source", &sampled_source, "modes"_a, "batch_sizes"_a, "rank"_a)
      .def("squared_error", [](const EntryList& list, const Arrays& arrays) {
        const Factors factors = to_factors(arrays, list.shape);
        const WithoutGil released;
        return squared_error(list, factors);
      });
}

}  // namespace ascpd::bindings
