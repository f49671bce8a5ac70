// The plainest rows of a matrix's text file. Python reads all others, or names their fault.
#include <algorithm>
#include <string>
#include <string_view>

#include "bindings/decimals.hpp"

namespace ascpd::bindings {
namespace {

class Cells {
 public:
  Cells(std::string_view text, char separator)
      : at_(text.data()), end_(at_ + text.size()), separator_(separator) {}

  bool has_a_row() const { return at_ < end_; }
  bool has_ended_the_row() const { return has_ended_; }

  // The next, without blanks and quotation marks. False if those matter.
  bool read(std::string_view& cell) {
    skip_spaces();
    const bool is_quoted = *at_ == '"';
    const char* first = at_ += is_quoted ? 1 : 0;
    const char stop = is_quoted ? '"' : separator_;
    while (at_ < end_ && *at_ != stop && *at_ != '\n') ++at_;
    const char* last = at_;
    if (at_ == end_ || (is_quoted && *at_ != '"')) return false;
    at_ += is_quoted ? 1 : 0;
    if (separator_ == ' ' && *at_ == ' ') {
      skip_spaces();
      at_ -= *at_ == '\n' ? 0 : 1;
    }
    has_ended_ = *at_ == '\n';
    if (!has_ended_ && *at_ != separator_) return false;
    ++at_;
    while (first < last && is_blank(*first)) ++first;
    while (first < last && is_blank(last[-1])) --last;
    cell = {first, static_cast<std::size_t>(last - first)};
    return true;
  }

 private:
  static bool is_blank(char letter) { return letter == ' ' || letter == '\t'; }

  void skip_spaces() {
    while (*at_ == ' ') ++at_;
  }

  const char* at_;
  const char* end_;
  char separator_;
  bool has_ended_ = false;
};

// `mark` is the decimal mark, or empty where numbers must be whole. Words are in lower case.
class Values {
 public:
  Values(std::string mark, std::vector<std::string> missing_words)
      : mark_(std::move(mark)), words_(std::move(missing_words)) {
    for (const std::string& word : words_) {
      words_may_be_numbers_ |= word.find_first_of("0123456789i") != std::string::npos;
    }
  }

  bool read(std::string_view cell, double& value) {
    const bool is_number = read_number(cell, value);
    if (is_number && !words_may_be_numbers_) return true;
    const auto spells_it = [cell](const std::string& word) {
      return std::equal(word.begin(), word.end(), cell.begin(), cell.end(), [](char low, char any) {
        return low == (any >= 'A' && any <= 'Z' ? any - 'A' + 'a' : any);
      });
    };
    if (std::none_of(words_.begin(), words_.end(), spells_it)) return is_number;
    value = std::nan("");
    return true;
  }

 private:
  bool read_number(std::string_view cell, double& value) {
    if (mark_ != ".") {
      if (cell.find('.') != std::string_view::npos) return false;
      if (!mark_.empty()) {
        copy_ = cell;
        std::replace(copy_.begin(), copy_.end(), mark_[0], '.');
        cell = copy_;
      }
    }
    const char* start = cell.data();
    const char* end = start + cell.size();
    return !cell.empty() && read_decimal(start, end, value) == end && !std::isnan(value);
  }

  std::string mark_, copy_;
  std::vector<std::string> words_;
  bool words_may_be_numbers_ = false;
};

// (values, the labels with a line end around each, whether those may need trimming), or None unless
// each line has a label if `has_labels`, then `width` values, and no more than empty cells.
py::object parse_rows(std::string_view text, char separator, Index width, bool has_labels,
                      std::string mark, std::vector<std::string> missing_words) {
  const auto is_plain = [](char letter) { return letter > ' ' && letter < 127; };
  Values reader(std::move(mark), std::move(missing_words));
  const auto rows = static_cast<Index>(std::count(text.begin(), text.end(), '\n'));
  if (rows * width > static_cast<Index>(text.size()) || (rows > 0 && text.back() != '\n'))
    return py::none();
  py::array_t<double> values({rows, width});
  double* value = values.mutable_data();
  std::string labels = "\n";
  bool needs_trimming = false;
  std::string_view cell;
  Cells cells(text, separator);
  for (Index row = 0; row < rows; ++row) {
    for (Index column = has_labels ? -1 : 0; column < width || !cells.has_ended_the_row();
         ++column) {
      if (!cells.read(cell) || (cells.has_ended_the_row() && column + 1 < width)) return py::none();
      if (column < 0) {
        if (cell.empty() || (separator == ' ' && cell == "#")) return py::none();
        needs_trimming |= !is_plain(cell.front()) || !is_plain(cell.back());
        (labels += cell) += '\n';
      } else if (column < width ? !reader.read(cell, *value++) : !cell.empty()) {
        return py::none();
      }
    }
  }
  if (cells.has_a_row()) return py::none();
  return py::make_tuple(values, labels, needs_trimming);
}

}  // namespace

void bind_matrix_lines(py::module_& module) { module.def("parse_rows", &parse_rows); }

}  // namespace ascpd::bindings
