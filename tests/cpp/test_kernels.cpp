// Every kernel of every instruction set against plain loops, and so against the portable set.
// The buffers have their exact sizes, so that AddressSanitizer sees any overrun.
#include "check.hpp"
#include "helpers.hpp"
#include "kernels/dispatch.hpp"
#include "methods/inner/column_orders.hpp"

namespace ascpd {
extern const InstructionSet kWideKernels;
}

namespace {

using namespace helpers;

#if defined(__x86_64__) && defined(__linux__)
TEST(kernels_are_those_that_the_compiler_finds_supported) {
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl");
  const std::string fastest = supported_instruction_sets().back()->name;
  CHECK(fastest == (!avx2 ? "portable" : avx512 ? "avx512" : "avx2"));
}
#endif

template <class T>
constexpr double kRounding = sizeof(T) == 4 ? 1e-5 : 2e-14;

template <class T>
std::vector<T> randoms(Index count, double low = -1, double high = 1) {
  std::vector<T> values(count);
  for (T& value : values) value = static_cast<T>(uniform(low, high));
  return values;
}

// Runs the test on each set, and names the set if it fails.
template <class Test>
void for_each_set(const Test& test) {
  auto sets = supported_instruction_sets();
  sets.push_back(&kWideKernels);
  for (const InstructionSet* set : sets) {
    try {
      test(*set);
    } catch (const std::runtime_error& error) {
      throw std::runtime_error(std::string(set->name) + ": " + error.what());
    }
  }
}

template <class T>
void check_product(const Kernels<T>& set, Index rows, Index width, Index depth, bool transposed,
                   bool accumulate) {
  const Index stride = width + 3;
  const auto a = randoms<T>(rows * depth);
  const auto b = randoms<T>(depth * width);
  const auto before = randoms<T>((rows - 1) * stride + width);
  const std::vector<const char*> lines(rows % 3 * 5, reinterpret_cast<const char*>(a.data()));
  const Lookahead lookahead{lines.data(), static_cast<Index>(lines.size())};
  const Index down = transposed ? 1 : depth;
  const Index along = transposed ? rows : 1;
  const auto product_by = [&](const Kernels<T>& chosen) {
    auto c = before;
    chosen.multiply({a.data(), down, along, b.data(), width, c.data(), stride, rows, width, depth,
                     accumulate, lookahead});
    return c;
  };
  const auto c = product_by(set);
  const auto portable = product_by(kernels<T>(kPortableKernels));
  for (Index at = 0; at < static_cast<Index>(c.size()); ++at) {
    const Index i = at / stride;
    const Index j = at % stride;
    double expected = accumulate || j >= width ? before[at] : 0;
    for (Index k = 0; j < width && k < depth; ++k) {
      expected += static_cast<double>(a[i * down + k * along]) * b[k * width + j];
    }
    CHECK_NEAR(c[at], expected, kRounding<T>);
    CHECK_NEAR(c[at], portable[at], kRounding<T>);
  }
}

template <class T>
void check_products(const Kernels<T>& set) {
  for (Index rows = 1; rows <= 25; ++rows) {
    for (Index vectors = 1; vectors <= 11; ++vectors) {
      for (const Index depth : {0, 1, 4, 11}) {
        check_product(set, rows, vectors * padded<T>(1), depth, uniform() < 0.5, uniform() < 0.5);
      }
    }
  }
}

template <class T>
void check_rows(const Kernels<T>& set, Index rows, Index width) {
  const auto left = randoms<T>(rows * width);
  const auto right = randoms<T>(rows * width);
  const auto weights = randoms<T>(width);
  std::vector<T> scaled(rows * width);
  std::vector<double> sums(rows * width, 1);
  std::vector<double> dots(width, 1);
  set.scale_rows(left.data(), weights.data(), scaled.data(), rows, width);
  set.add_scaled_rows(left.data(), width, weights.data(), sums.data(), rows, width);
  set.add_column_dots(left.data(), right.data(), weights.data(), dots.data(), rows, width);
  for (Index r = 0; r < width; ++r) {
    double dot = 1;
    for (Index at = r; at < rows * width; at += width) {
      const double term = static_cast<double>(left[at]) * weights[r];
      CHECK_NEAR(scaled[at], term, kRounding<T>);
      CHECK_NEAR(sums[at], 1 + term, kRounding<T>);
      dot += term * right[at];
    }
    CHECK_NEAR(dots[r], dot, kRounding<T>);
  }
}

template <class T>
void check_khatri_rao(const Kernels<T>& set, Index rank, int count) {
  constexpr Index kFibers = 7;
  const Factors factors = random_factors({5, 5, 5}, rank);
  const Factor weights = random_factor(1, rank);
  const double* data[] = {factors[0].data(), factors[1].data(), factors[2].data()};
  const int modes[] = {3, 0, 2};
  const auto indices = randoms<Index>(kFibers * 4, 0, 5);
  Matrix<T> out(kFibers, rank);
  set.khatri_rao_rows(data, modes, count, indices.data(), 4, weights.data(), out.data(),
                      out.stride(), kFibers, weights.stride());
  for (Index f = 0; f < kFibers; ++f) {
    for (Index r = 0; r < out.stride(); ++r) {
      double expected = r < rank ? weights(0, r) : 0;
      for (int m = 0; r < rank && m < count; ++m) {
        expected *= factors[m](indices[f * 4 + modes[m]], r);
      }
      CHECK_NEAR(out(f, r), expected, kRounding<T>);
    }
  }
}

template <class T>
void check_entries(const Kernels<T>& set, Index count) {
  auto data = randoms<T>(count);
  for (T& value : data) value = uniform() < 0.3 ? std::numeric_limits<T>::quiet_NaN() : value;
  const auto model = randoms<T>(count);
  const auto wide = randoms<double>(count);
  std::vector<T> imputed = model, zeroed = model, pattern = model, narrow = model;
  const double kept = set.impute(data.data(), imputed.data(), {count});
  set.fill_holes(data.data(), false, zeroed.data(), {count});
  set.fill_holes(data.data(), true, pattern.data(), {count});
  set.from_double(wide.data(), 3, narrow.data(), count);
  Summary summary{1, 0.25, 2};
  Summary expected = summary;
  set.summarize(data.data(), count, summary);

  double distance = 0;
  double filled = 0;
  for (Index i = 0; i < count; ++i) {
    const bool hole = std::isnan(data[i]);
    const double value = hole ? 0 : data[i];
    CHECK(imputed[i] == (hole ? model[i] : data[i]));
    CHECK(zeroed[i] == value && pattern[i] == (hole ? 0 : 1));
    CHECK(narrow[i] == static_cast<T>(3 * wide[i]));
    (hole ? filled : distance) += std::pow(value - model[i], 2);
    expected.energy += value * value;
    expected.largest = std::max(expected.largest, std::abs(value));
    expected.missing += hole ? 1 : 0;
  }
  CHECK_NEAR(kept, filled, kRounding<T> * filled);
  CHECK_NEAR(set.squared_distance(data.data(), std::vector<T>(model).data(), {count}), distance,
             kRounding<T> * distance);
  CHECK_NEAR(summary.energy, expected.energy, 1e-13);
  CHECK(summary.largest == expected.largest && summary.missing == expected.missing);
}

// Rows that lie apart give what each gives alone, and the gaps stay as they are.
template <class T>
void check_tile(const Kernels<T>& set, Index rows, Index columns) {
  const Extent extent{columns, rows, columns + 2, columns + 5};
  auto data = randoms<T>(rows * extent.data_stride);
  std::vector<char> flags(data.size());
  for (char& flag : flags) flag = uniform() < 0.3 ? 0 : -2;
  const auto before = data;
  set.apply_flags(flags.data(), false, data.data(), static_cast<Index>(data.size()));
  for (std::size_t at = 0; at < data.size(); ++at)
    CHECK(flags[at] == 0 ? std::isnan(data[at]) : data[at] == before[at]);
  auto whole = randoms<T>(rows * extent.out_stride);
  auto by_rows = whole;
  double energy = 0;
  for (Index i = 0; i < rows; ++i)
    energy += set.impute(&data[i * extent.data_stride], &by_rows[i * extent.out_stride], {columns});
  CHECK_NEAR(set.impute(data.data(), whole.data(), extent), energy, kRounding<T> * energy);
  CHECK(whole == by_rows);
}

void check_descent(const InstructionSet& set, Index rank, Index lanes) {
  constexpr int kSweeps = 3;
  auto gram = randoms<float>(rank * rank, 0, 0.1);
  for (Index r = 0; r < rank; ++r) {
    for (Index s = 0; s <= r; ++s) gram[r * rank + s] = s == r ? 1 : gram[s * rank + r];
  }
  auto descent = randoms<float>(rank * lanes);
  auto lower = randoms<float>(rank * lanes, -1, 0);
  auto upper = randoms<float>(rank * lanes, 0, 1);
  const ColumnOrders orders(rank);
  std::vector<float> step(rank * lanes);
  set.factors.descend({gram.data(), rank, descent.data(), lower.data(), upper.data(), step.data(),
                       orders.from(0), rank, lanes, kSweeps, 0});
  for (Index lane = 0; lane < lanes; ++lane) {
    std::vector<double> d(rank);
    for (Index n = 0; n < kSweeps * rank; ++n) {
      const Index r = orders.from(0)[n];
      const Index at = r * lanes + lane;
      double best = descent[at];
      for (Index s = 0; s < rank; ++s) best -= s == r ? 0 : gram[r * rank + s] * d[s];
      d[r] = std::clamp<double>(best, lower[at], upper[at]);
    }
    for (Index r = 0; r < rank; ++r) CHECK_NEAR(step[r * lanes + lane], d[r], 1e-5);
  }
}

// Moments, narrowing and extrapolation, which keep the padding zero.
void check_factor_rows(const InstructionSet& set, Index rows, Index width) {
  const auto values = randoms<double>(rows * width);
  const auto weights = randoms<double>(rows + width);
  const auto lower = randoms<double>(width, -1, 0);
  const auto upper = randoms<double>(width, 0, 1);
  const auto before = randoms<double>(rows * width);
  std::vector<double> sums(width, 1), squares(width, 2), next = values, last = before;
  std::vector<float> narrow(rows * padded<float>(width), 1);
  set.factors.add_moments(values.data(), weights.data(), sums.data(), squares.data(), rows, width);
  set.factors.extrapolate(0.5, {lower.data(), upper.data()}, next.data(), last.data(), rows, width);
  set.single.narrow_rows(values.data(), weights.data(), 0.1, narrow.data(), rows, width);
  CHECK(last == values);
  for (Index r = 0; r < padded<float>(width); ++r) {
    double sum = 1, square = 2;
    for (Index i = 0, at = r; i < rows; ++i, at += width) {
      const double scaled = r < width ? values[at] * weights[r] : 0;
      CHECK(narrow[i * padded<float>(width) + r] ==
            static_cast<float>(std::abs(scaled) < 0.1 ? 0 : scaled));
      if (r >= width) continue;
      sum += weights[i] * values[at];
      square += weights[i] * values[at] * values[at];
      CHECK_NEAR(next[at], std::clamp(1.5 * values[at] - before[at] / 2, lower[r], upper[r]),
                 1e-14);
    }
    if (r >= width) continue;
    CHECK_NEAR(sums[r], sum, 1e-13);
    CHECK_NEAR(squares[r], square, 1e-13);
  }
}

// Rows go into lanes and back. With a diagonal H, one sweep solves for them.
void check_lanes(const InstructionSet& set, Index count, Index rank) {
  const Index width = padded<double>(rank), lanes = round_up(count, kDescentGrain);
  auto values = randoms<double>(count * width, -2, 2);
  const auto gradient = randoms<double>(count * width), start = values;
  std::vector<double> lower(width), upper(width), norms(width), inverses(width);
  std::vector<float> gram(rank * rank), room(4 * width * lanes, 7);
  for (Index r = 0; r < rank; ++r) {
    lower[r] = -1;
    upper[r] = r % 2 == 0 ? HUGE_VAL : 1;
    norms[r] = r == 2 ? 0 : 1 + uniform();
    inverses[r] = r == 2 ? 0 : 1 / norms[r];
    gram[r * rank + r] = 1;
  }
  const auto array = [&](Index n) { return room.data() + n * width * lanes; };
  const ColumnOrders orders(rank);
  const BoundedRows rows{values.data(), gradient.data(), count, width, {lower.data(), upper.data()},
                         norms.data(),  inverses.data()};
  const CoordinateDescent descent{gram.data(),    rank, array(0), array(1), array(2), array(3),
                                  orders.from(0), rank, lanes,    1,        0};
  const double unit = set.factors.reach(rows);
  set.factors.fill_lanes(rows, unit, descent);
  set.factors.descend(descent);
  set.factors.take_steps(rows, unit, descent);
  for (Index at = 0; at < count * width; ++at) {
    const Index r = at % width;
    const double best = start[at] - gradient[at] * inverses[r] * inverses[r];
    CHECK_NEAR(values[at], std::clamp(best, lower[r], upper[r]), 1e-5);
  }
}

TEST(kernels_on_factors) {
  for_each_set([](const InstructionSet& set) {
    for (const Index rows : {1, 4, 7, 33, 70}) {
      for (const Index rank : {1, 4, 6, 11, 21}) {
        check_factor_rows(set, rows, padded<double>(rank));
        check_lanes(set, rows, rank);
      }
    }
  });
}

TEST(kernels_multiply_at_every_tile_remainder) {
  for_each_set([](const InstructionSet& set) {
    check_products(set.single);
    check_products(set.full);
  });
}

TEST(kernels_on_rows) {
  for_each_set([](const InstructionSet& set) {
    for (const Index rows : {0, 1, 31, 32, 33, 70}) {
      for (Index vectors = 1; vectors <= 3; ++vectors) {
        check_rows(set.single, rows, 8 * vectors);
        check_rows(set.full, rows, 4 * vectors);
      }
    }
  });
}

TEST(kernels_khatri_rao_rows) {
  for_each_set([](const InstructionSet& set) {
    for (Index rank = 1; rank <= 17; ++rank) {
      for (int count = 1; count <= 3; ++count) {
        check_khatri_rao(set.single, rank, count);
        check_khatri_rao(set.full, rank, count);
      }
    }
  });
}

TEST(kernels_on_entries_with_holes) {
  for_each_set([](const InstructionSet& set) {
    for (Index count = 0; count <= 70; ++count) {
      check_entries(set.single, count);
      check_entries(set.full, count);
      check_tile(set.single, 40, count);
      check_tile(set.full, 40, count);
    }
  });
}

TEST(kernels_coordinate_descent) {
  for_each_set([](const InstructionSet& set) {
    for (const Index rank : {1, 2, 5, 8}) {
      for (Index lanes = kDescentGrain; lanes <= kDescentLanes; lanes += kDescentGrain) {
        check_descent(set, rank, lanes);
      }
    }
  });
}

}  // namespace
