// Eigenvalues and linear systems whose answers are known.
#include "check.hpp"
#include "helpers.hpp"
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
