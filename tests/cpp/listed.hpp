// A small sparse tensor, with its equations from plain loops.
#pragma once

#include "helpers.hpp"
#include "sources/equations.hpp"
#include "sparse/entry_list.hpp"

namespace helpers {

// A share of the entries, with the first slice full, so that rows are long, short and empty.
struct Listed {
  Listed(const Shape& shape, double share, bool missing, int threads) {
    for_each_entry(shape, [&](Index, const Shape& index) {
      if (share == 0 || index[0] == 1 || (index[0] > 0 && uniform() > share)) return;
      places.push_back(index);
      indices.insert(indices.end(), index.begin(), index.end());
      values.push_back(uniform());
      list->energy += values.back() * values.back();
    });
    list->shape = shape;
    list->count = static_cast<Index>(values.size());
    list->unlisted_missing = missing;
    indices.resize(indices.size() + shape.size());  // so that an empty list has an address
    for (int m = 0; m < list->modes(); ++m) {
      list->indices.push_back(Column::of(&indices[m], list->modes()));
    }
    list->values = values.data();
    omp_set_num_threads(threads);
  }

  Equations equations(int mode, const Factors& factors) const {
    const Index rank = factors[0].cols();
    Equations plain;
    plain.mttkrp.reset(factors[mode].rows(), rank);
    if (list->unlisted_missing) plain.row_grams.reset(factors[mode].rows(), rank * (rank + 1) / 2);
    for (std::size_t e = 0; e < values.size(); ++e) {
      const Index i = places[e][mode];
      for (Index r = 0, pair = 0; r < rank; ++r) {
        const double k = component(factors, places[e], r, mode);
        plain.mttkrp(i, r) += values[e] * k;
        for (Index s = 0; list->unlisted_missing && s <= r; ++s) {
          plain.row_grams(i, pair++) += k * component(factors, places[e], s, mode);
        }
      }
    }
    return plain;
  }

  std::vector<Shape> places;
  std::vector<Id> indices;
  std::vector<double> values;
  std::shared_ptr<EntryList> list = std::make_shared<EntryList>();
};

}  // namespace helpers
