// PARAFAC2's projections, by the conditions that define a polar factor.
#include "check.hpp"
#include "helpers.hpp"
#include "parafac2/projections.hpp"

namespace {

using namespace helpers;

double inner(const Factor& a, Index r, const Factor& b, Index s, Range rows) {
  double sum = 0;
  for (Index i = rows.first; i < rows.end(); ++i) sum += a(i, r) * b(i, s);
  return sum;
}

TEST(parafac2_projections_are_polar_factors) {
  for (const Index rank : {1, 3, 9}) {
    for (const Index extra : {0, 5, 70}) {
      std::vector<Index> starts{0};
      for (Index k = 0; k < 7; ++k) starts.push_back(starts.back() + rank + extra * (k % 3) / 2);
      Factors factors{random_factor(7, rank), Factor(rank, rank)};
      for (Index r = 0; r < rank; ++r) factors[kMixing](r, r) = 1;
      Projections projections(starts, rank);
      for (const double smallest : {1.0, 1e-6, 0.0}) {  // each begins from the one before
        Factor products = random_factor(starts.back(), rank);
        for (Index i = 0; i < products.rows(); ++i) products(i, 0) *= smallest;
        Factor found;
        projections.fit(products, factors);
        projections.expand(factors, false, found);
        for (Index k = 0; k < 7; ++k) {
          const Range rows{starts[k], starts[k + 1] - starts[k]};
          const double* scores = factors[kScores].row(k);
          for_each_entry({rank, rank}, [&](Index, const Shape& at) {
            const Index r = at[0];
            const Index s = at[1];
            const double upper = inner(found, r, products, s, rows) * scores[s];
            CHECK_NEAR(inner(found, r, found, s, rows), r == s ? 1 : 0, 1e-12);
            CHECK_NEAR(upper, inner(found, s, products, r, rows) * scores[r], 1e-11);
            CHECK(r != s || upper > -1e-12);
          });
        }
      }
    }
  }
}

}  // namespace
