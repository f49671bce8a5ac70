#include "bindings/arrays.hpp"
#include "bindings/gil.hpp"
#include "losses/working_copy.hpp"
#include "sources/projection.hpp"
#include "sources/residual.hpp"
#include "tensor/passes.hpp"

namespace ascpd::bindings {
namespace {

using namespace py::literals;

// From an ascpd._inputs.blocks.Block: (origin, values, mask, mask_marks_missing, weights).
Block to_block(const Tensor& tensor, py::handle item) {
  const auto parts = item.cast<py::tuple>();
  require(py::isinstance<py::array>(parts[1]), "a block's values must be an array");
  Block block = bindings::to_block(parts[1].cast<py::array>());
  block.origin = parts[0].cast<Shape>();
  require(block.shape.size() == tensor.shape.size() && block.origin.size() == tensor.shape.size(),
          "a block has the wrong number of modes");
  for (int m = 0; m < tensor.modes(); ++m) {
    require(block.origin[m] >= 0 && block.shape[m] > 0 &&
                block.origin[m] + block.shape[m] <= tensor.shape[m],
            "a block lies outside the tensor");
  }
  if (!parts[2].is_none()) {
    require(py::isinstance<py::array>(parts[2]), "a block's mask must be an array");
    const Block mask = bindings::to_block(parts[2].cast<py::array>());
    require(mask.shape == block.shape && mask.values.type.bytes == 1,
            "a mask does not fit its block");
    block.mask = mask.values;
    block.mask_marks_missing = parts[3].cast<bool>();
  }
  if (!parts[4].is_none()) {
    require(py::isinstance<py::array>(parts[4]), "a block's weights must be an array");
    const Block weights = bindings::to_block(parts[4].cast<py::array>());
    require(weights.shape == block.shape, "the weights do not fit their block");
    block.weights = weights.values;
  }
  return block;
}

// `blocks` is a list of blocks in memory, or a function that returns an iterable of them.
void attach_blocks(Tensor& tensor, const py::object& blocks) {
  if (py::isinstance<py::list>(blocks)) {
    std::vector<Block> resident;
    for (const py::handle item : blocks) resident.push_back(to_block(tensor, item));
    tensor.for_each_block = [resident,
                             owner = hold(py::tuple(blocks))](const Tensor::Visitor& visit) {
      for (const Block& block : resident) visit(block);
    };
    return;
  }
  tensor.for_each_block = [&tensor, stream = hold(blocks)](const Tensor::Visitor& visit) {
    with_gil([&] {
      for (const py::handle item : (*stream)()) {
        const Block block = to_block(tensor, item);
        const WithoutGil released;
        visit(block);
        team::poll();
      }
    });
  };
}

std::shared_ptr<Tensor> make_tensor(Shape shape, Shape block_shape, std::vector<int> order,
                                    const py::object& blocks, const py::object& all_reduce) {
  auto tensor = std::make_shared<Tensor>();
  std::vector<int> modes(shape.size());
  for (std::size_t m = 0; m < modes.size(); ++m) modes[m] = static_cast<int>(m);
  require(shape.size() >= 2 && shape.size() <= kMaxModes && block_shape.size() == shape.size() &&
              std::is_permutation(order.begin(), order.end(), modes.begin(), modes.end()),
          "shape, block_shape and order do not agree");
  tensor->shape = std::move(shape);
  tensor->block_shape = std::move(block_shape);
  tensor->order = std::move(order);
  attach_blocks(*tensor, blocks);
  tensor->all_reduce = to_all_reduce(all_reduce);
  return tensor;
}

py::tuple summarize_block(const Tensor& tensor, const py::object& item) {
  const Block block = to_block(tensor, item);
  Summary summary{};
  {
    const WithoutGil released;
    summary = summarize(tensor, block);
  }
  return py::make_tuple(summary.energy, summary.largest, summary.missing);
}

// The copy's axes are in `order`.
template <class T>
py::array copy_as(const Tensor& tensor, const Block& block, const std::vector<int>& order,
                  double gain) {
  require(std::is_permutation(order.begin(), order.end(), tensor.order.begin(), tensor.order.end()),
          "order must list each mode once");
  Shape shape;
  for (const int mode : order) shape.push_back(block.shape[mode]);
  py::array_t<T> copy(shape);
  T* out = copy.mutable_data();
  {
    const WithoutGil released;
    copy_block(tensor, block, order, gain, out);
  }
  return copy;
}

// The copy's axes are in storage order.
// `Settings` are those that `Write` takes between the scales and the copy.
template <auto Write, class... Settings>
py::array working_copy(const Tensor& tensor, const py::object& item, const Arrays& model,
                       const Arrays& scales, Settings... settings) {
  const Block block = to_block(tensor, item);
  const Factors factors = to_factors(model, tensor.shape);
  const Factors columns = to_factors(scales, tensor.shape);
  Shape shape;
  for (const int mode : tensor.order) shape.push_back(block.shape[mode]);
  py::array_t<float> copy(shape);
  float* out = copy.mutable_data();
  {
    const WithoutGil released;
    Write(tensor, block, factors, columns, settings..., out);
  }
  return copy;
}

// The result's axes are the other modes in storage order, then the basis's padded columns.
py::tuple contract_block(const Tensor& tensor, const py::object& item, int mode,
                         const Dense<float>& rows, double gain) {
  const Block block = to_block(tensor, item);
  const Matrix<float> basis = to_matrix(rows);
  require(
      mode >= 0 && mode < tensor.modes() && basis.rows() == block.shape[mode] && basis.cols() > 0,
      "the basis does not fit the block");
  Shape shape;
  for (const int other : tensor.order) {
    if (other != mode) shape.push_back(block.shape[other]);
  }
  shape.push_back(basis.stride());
  py::array_t<float> product(shape);
  float* out = product.mutable_data();
  double filled_energy = 0;
  {
    const WithoutGil released;
    filled_energy = mode_product(tensor, block, mode, basis, gain, out);
  }
  return py::make_tuple(product, filled_energy);
}

// One fiber a row, padded with zeros.
py::array gather(const Tensor& tensor, const py::object& item, int mode, const Dense<Index>& fibers,
                 double gain) {
  const Block block = to_block(tensor, item);
  require(
      mode >= 0 && mode < tensor.modes() && fibers.ndim() == 2 && fibers.shape(1) == tensor.modes(),
      "expected a mode, and one index a mode for each fiber");
  const FiberReader reader(block, mode, gain * tensor.scale);
  const Index count = fibers.shape(0);
  const Index length = block.shape[mode];
  const Index* indices = fibers.data();
  for (Index f = 0; f < count; ++f) {
    require(reader.holds(indices + f * tensor.modes()), "a fiber lies outside the block");
  }
  py::array_t<float> sample({count, padded<float>(length)});
  const MatrixView<float> out{sample.mutable_data(), count, length, padded<float>(length)};
  {
    const WithoutGil released;
    gather_fibers(reader, indices, out);
  }
  return sample;
}

}  // namespace

void bind_tensor(py::module_& module) {
  py::class_<Tensor, std::shared_ptr<Tensor>>(module, "Tensor")
      .def(py::init(&make_tensor), "shape"_a, "block_shape"_a, "order"_a, "blocks"_a,
           "all_reduce"_a = py::none())
      .def_readwrite("scale", &Tensor::scale)
      .def_readwrite("energy", &Tensor::energy)
      .def_readwrite("has_holes", &Tensor::has_holes)
      .def_property_readonly("single_gain", &Tensor::gain<float>)
      .def(
          "filled",
          [](const Tensor& tensor, const Arrays& factors) {
            auto view = std::make_shared<Tensor>(tensor);
            view->fill = to_factors(factors, tensor.shape);
            return view;
          },
          py::keep_alive<0, 1>())
      .def("count_holes",
           [](const Tensor& tensor) {
             Factors counts;
             {
               const WithoutGil released;
               counts = count_holes(tensor);
             }
             return to_arrays(counts);
           })
      .def("summarize", &summarize_block)
      .def("copy",
           [](const Tensor& tensor, const py::object& item, const std::vector<int>& order,
              bool single, double gain) {
             const Block block = to_block(tensor, item);
             return single ? copy_as<float>(tensor, block, order, gain)
                           : copy_as<double>(tensor, block, order, gain);
           })
      .def("cleaned", &working_copy<write_cleaned, double, double>)
      .def("newton_targets", &working_copy<write_newton_targets, Loss, double>)
      .def("mode_product", &contract_block)
      .def("gather", &gather)
      .def("squared_error", [](const Tensor& tensor, const Arrays& arrays, bool single) {
        const Factors factors = to_factors(arrays, tensor.shape);
        const WithoutGil released;
        return single ? squared_error<float>(tensor, factors)
                      : squared_error<double>(tensor, factors);
      });
}

}  // namespace ascpd::bindings
