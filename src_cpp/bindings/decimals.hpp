// Decimal text as the nearest float64.
#pragma once

#include <charconv>
#include <cmath>
#include <cstdint>

#include "bindings/arrays.hpp"

namespace ascpd::bindings {

// Passes the digits at `at`, appends them to `number`, and counts them.
inline int read_digits(const char*& at, std::uint64_t& number) {
  const char* start = at;
  for (; *at >= '0' && *at <= '9'; ++at) number = 10 * number + (*at - '0');
  return static_cast<int>(at - start);
}

// Returns where the number that starts at `start` ends, or `start` if there is none. The text must
// have a zero byte at `end` or beyond, as Python's strings do.
inline const char* read_decimal(const char* start, [[maybe_unused]] const char* end,
                                double& value) {
  const char* at = start + (*start == '-' ? 1 : 0);
  std::uint64_t number = 0;
  const int whole = read_digits(at, number);
  const int decimals = *at == '.' ? read_digits(++at, number) : 0;
  if (whole > 0 && whole + decimals <= 15 && *at != 'e' && *at != 'E') {
    // Both numbers are exact, so their quotient is correctly rounded.
    double unit = *start == '-' ? -1 : 1;
    for (int n = 0; n < decimals; ++n) unit *= 10;
    value = static_cast<double>(number) / unit;
    return at;
  }
#ifdef __cpp_lib_to_chars
  if (const auto read = std::from_chars(start, end, value);
      read.ec == std::errc() && !std::isnan(value))
    return read.ptr;
#endif
  char* stop = nullptr;
  value = PyOS_string_to_double(start, &stop, nullptr);
  if (stop == start) PyErr_Clear();
  return stop;
}

}  // namespace ascpd::bindings
