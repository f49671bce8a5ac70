// The plainest lines of a sparse tensor's text file, several times faster than NumPy reads them.
#include <utility>

#include "bindings/decimals.hpp"

namespace ascpd::bindings {
namespace {

// Reads text that ends in a zero byte, as Python's strings do.
class Cursor {
 public:
  explicit Cursor(const char* at) : at_(at) {}

  const char* at() const { return at_; }

  // Passes blanks, and then the end of the line if it is there.
  bool ends_line() {
    skip_blanks();
    if (*at_ != '\n') return false;
    ++at_;
    return true;
  }

  bool read_index(std::uint32_t& index) {
    skip_blanks();
    std::uint64_t number = 0;
    const int digits = read_digits(at_, number);
    index = static_cast<std::uint32_t>(number);
    return digits > 0 && digits <= 9 && is_blank();
  }

  bool read_value(double& value, const char* end) {
    skip_blanks();
    const char* start = std::exchange(at_, read_decimal(at_, end, value));
    return at_ != start && (*start == '-' || (*start >= '0' && *start <= '9'));
  }

 private:
  bool is_blank() const { return *at_ == ' ' || *at_ == '\t'; }

  void skip_blanks() {
    while (is_blank()) ++at_;
  }

  const char* at_;
};

// (indices, values), or None unless each line is blank or has `modes` indices and a value.
py::object parse_entries(const py::str& lines, Index modes) {
  Py_ssize_t size = 0;
  const char* text = PyUnicode_AsUTF8AndSize(lines.ptr(), &size);
  if (text == nullptr) {
    PyErr_Clear();
    return py::none();
  }
  std::vector<std::uint32_t> indices;
  std::vector<double> values;
  for (Cursor cursor(text); cursor.at() < text + size;) {
    if (cursor.ends_line()) continue;
    for (Index m = 0; m < modes; ++m) {
      if (!cursor.read_index(indices.emplace_back())) return py::none();
    }
    if (!cursor.read_value(values.emplace_back(), text + size) || !cursor.ends_line())
      return py::none();
  }
  const auto count = static_cast<Index>(values.size());
  return py::make_tuple(py::array_t<std::uint32_t>({count, modes}, indices.data()),
                        py::array_t<double>(count, values.data()));
}

}  // namespace

void bind_entry_lines(py::module_& module) { module.def("parse_entries", &parse_entries); }

}  // namespace ascpd::bindings
