// The plainest lines of a sparse tensor's text file, several times faster than NumPy reads them.
#include <cstdint>

#include "bindings/arrays.hpp"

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
    const int digits = read_digits(number);
    index = static_cast<std::uint32_t>(number);
    return digits > 0 && digits <= 9 && is_blank();
  }

  bool read_value(double& value) {
    skip_blanks();
    const char* start = at_;
    std::uint64_t number = 0;
    const int whole = read_digits(number);
    if (whole == 0 && *at_ != '-') return false;
    const int decimals = *at_ == '.' ? (++at_, read_digits(number)) : 0;
    if (whole + decimals <= 15 && (is_blank() || *at_ == '\n')) {
      // Both numbers are exact, so their quotient is correctly rounded.
      double unit = 1;
      for (int n = 0; n < decimals; ++n) unit *= 10;
      value = static_cast<double>(number) / unit;
      return true;
    }
    char* end = nullptr;
    value = PyOS_string_to_double(start, &end, nullptr);
    at_ = end;
    if (end == start) PyErr_Clear();
    return end != start;
  }

 private:
  bool is_blank() const { return *at_ == ' ' || *at_ == '\t'; }

  void skip_blanks() {
    while (is_blank()) ++at_;
  }

  int read_digits(std::uint64_t& number) {
    const char* start = at_;
    for (; *at_ >= '0' && *at_ <= '9'; ++at_) number = 10 * number + (*at_ - '0');
    return static_cast<int>(at_ - start);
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
    if (!cursor.read_value(values.emplace_back()) || !cursor.ends_line()) return py::none();
  }
  const auto count = static_cast<Index>(values.size());
  return py::make_tuple(py::array_t<std::uint32_t>({count, modes}, indices.data()),
                        py::array_t<double>(count, values.data()));
}

}  // namespace

void bind_entry_lines(py::module_& module) { module.def("parse_entries", &parse_entries); }

}  // namespace ascpd::bindings
