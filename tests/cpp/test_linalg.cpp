// Eigenvalues and linear systems whose answers are known.
#include "check.hpp"
#include "helpers.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/packed_kernels.hpp"
#include "linalg/cholesky.hpp"
#include "linalg/spectrum.hpp"

namespace {

using namespace helpers;

TEST(linalg_spectrum_of_the_minimum_matrix) {
  // min(i, j) has the eigenvalues 1 / (4 sin²((2k − 1)π / (4n + 2))), k = 1..n.
  for (const Index n : {1, 2, 3, 10, 101}) {
    const auto eigenvalue = [n](Index k) {
      return 0.25 / std::pow(std::sin((2.0 * k - 1) * std::acos(-1.0) / (4.0 * n + 2)), 2);
    };
    SpectrumFinder find(n);
    for (const double scale : {1e-200, 1.0, 1e200}) {
      Factor matrix(n, n);
      for_each_entry({n, n}, [&](Index, const Shape& at) {
        matrix(at[0], at[1]) = scale * (1.0 + std::min(at[0], at[1]));
      });
      const Spectrum spectrum = find(matrix);
      CHECK_NEAR(spectrum.largest / scale, eigenvalue(1), 1e-13 * eigenvalue(1));
      CHECK_NEAR(spectrum.smallest / scale, eigenvalue(n), 1e-13 * eigenvalue(1));
    }
  }
}

TEST(linalg_spectrum_of_singular_zero_and_broken_matrices) {
  SpectrumFinder find(9);
  const Spectrum singular = find(random_gram(9, 3));
  CHECK(singular.smallest >= 0 && singular.smallest < 1e-14 * singular.largest);
  Factor matrix(9, 9);
  CHECK(find(matrix).largest == 0);
  matrix(4, 4) = std::nan("");
  CHECK(std::isnan(find(matrix).largest));
}

TEST(linalg_packed_lanes_agree_with_cholesky) {
  for (const InstructionSet* set : supported_instruction_sets()) {
    for (const Index n : {1, 2, 7, 33}) {
      for (const double scale : {1e-100, 1.0, 1e100}) {
        const Index count = n % kPackedLanes + 1;
        const Index pairs = n * (n + 1) / 2;
        Factor packed(count, pairs), inverses(count, pairs);
        std::vector<Factor> grams;
        for (Index i = 0; i < count; ++i) {
          Factor& gram = grams.emplace_back(random_gram(n, 3 * n + i));
          for (Index r = 0, at = 0; r < n; ++r) {
            for (Index s = 0; s <= r; ++s, ++at) {
              const bool is_dead = i == 1 && (r == 1 || s == 1);
              packed(i, at) = gram(r, s) = gram(s, r) = is_dead ? 0 : scale * gram(r, s);
            }
          }
        }
        Factor scratch(n * (n + 7) / 2, kPackedLanes);
        std::vector<double> shift(pairs), logs(count);
        const PackedMatrices matrices{packed.data(), packed.stride(), count, n, scratch.data()};
        Factor expected = random_factor(count, n), solved = random_factor(count, n);
        for (Index at = 0; at < solved.size(); ++at) solved.data()[at] /= scale;
        if (n > 1) solved(1, 1) = 0;  // a dead unknown stays where it is
        const Factor right = expected;
        packed_kernels(*set).step(matrices, {0, shift.data()}, right.data(), solved.data(),
                                  solved.stride());
        packed_kernels(*set).invert(matrices, 1, shift.data(), inverses.data(), logs.data());
        for (Index i = 0; i < count; ++i) {
          Cholesky cholesky(n);
          cholesky.factor(grams[i]);
          cholesky.solve(expected.row(i));
          CHECK_NEAR(logs[i], cholesky.log_determinant(), 1e-9);
          for (Index r = 0; r < n; ++r) {
            double product = 0;
            for (Index s = 0; s < n; ++s) {
              const Index high = std::max(r, s);
              product += inverses(i, high * (high + 1) / 2 + std::min(r, s)) * right(i, s);
            }
            CHECK_NEAR(solved(i, r) * scale, expected(i, r) * scale, 1e-10);
            CHECK_NEAR(product * scale, expected(i, r) * scale, 1e-10);
          }
        }
      }
    }
  }
}

TEST(linalg_cholesky_solves_consistent_systems) {
  for (const Index n : {1, 2, 7, 33}) {
    for (const Index samples : {3 * n, (n + 1) / 2}) {  // the second is singular
      const Factor gram = random_gram(n, samples);
      const Factor right = times_transposed(random_factor(5, n), gram);
      Factor one_by_one = right, together = right, scratch = right;
      Cholesky cholesky(n);
      cholesky.factor(gram);
      for (Index i = 0; i < 5; ++i) cholesky.solve(one_by_one.row(i));
      cholesky.invert();
      cholesky.solve_rows_in_parts(together, scratch);
      for (const Factor& solution : {one_by_one, together}) {
        const Factor found = times_transposed(solution, gram);
        for (Index at = 0; at < right.size(); ++at) {
          CHECK_NEAR(found.data()[at], right.data()[at], 1e-9 * right(0, 0));
        }
      }
    }
  }
}

}  // namespace
