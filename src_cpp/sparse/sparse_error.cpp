// Where the unlisted entries are zero, their share is the model's whole energy less that on the
// listed ones. A close fit is lost in that difference, which is then taken in 32 digits.
#include "sparse/sparse_error.hpp"

#include <array>
#include <numeric>

#include "sparse/double_double.hpp"
#include "sparse/pattern.hpp"

namespace ascpd {
namespace {

constexpr double kResolved = 1e-7;  // of the model's energy, by float64 to eight digits

// The sum of term(block of items, part) over all blocks.
template <class Term>
DoubleDouble add_blocks(Index items, double item_cost, const Term& term) {
  const int parts = team::parts_for(items * item_cost);
  std::vector<DoubleDouble> totals(parts);
  team::run(parts, [&](int part) {
    const Range mine = share(items, part, parts, kEntryBlock);
    DoubleDouble total;
    for (Index first = mine.first; first < mine.end(); first += kEntryBlock) {
      total = total + term(mine.piece(first, kEntryBlock), part);
      team::poll();
    }
    totals[part] = total;
  });
  return std::accumulate(totals.begin(), totals.end(), DoubleDouble{});
}

// Σ (x − m)² and Σ m² over the listed entries.
std::array<double, 2> listed_sums(const EntryList& entries, const Factors& factors) {
  const int modes = entries.modes();
  const Index width = factors[0].stride();
  const double* matrices[kMaxModes];
  for (int m = 0; m < modes; ++m) matrices[m] = factors[m].data();
  std::vector<Buffer<Id>> ids(team::threads(), Buffer<Id>(kEntryBlock * modes, 0));
  std::vector<DoubleDouble> energies(team::threads());
  const auto residual = [&](Range block, int part) {
    for (int m = 0; m < modes; ++m) {
      const Column column = entries.indices[m];
      Id* id = ids[part].data() + m;
      for (Index e = block.first; e < block.end(); ++e, id += modes) *id = column[e];
    }
    double model[kEntryBlock];
    sparse_kernels<double>(instruction_set())
        .evaluate({matrices, modes, width, ids[part].data()}, block.count, model);
    double squares = 0;
    double energy = 0;
    for (Index n = 0; n < block.count; ++n) {
      const double difference = entries.value(block.first + n) - model[n];
      squares += difference * difference;
      energy += model[n] * model[n];
    }
    energies[part] = energies[part] + DoubleDouble{energy};
    return DoubleDouble{squares};
  };
  const double squares = add_blocks(entries.count, 8.0 * modes * width, residual).high;
  std::array<double, 2> sums{
      squares, std::accumulate(energies.begin(), energies.end(), DoubleDouble{}).high};
  entries.sum_over_processes(sums.data(), 2);
  return sums;
}

// The model's energy, and what it would be if no components cancelled.
std::array<double, 2> model_energy(const Factors& factors) {
  const Index rank = factors[0].cols();
  Factor product(rank, rank);
  Factor term(rank, rank);
  std::fill_n(product.data(), product.size(), 1.0);
  for (const Factor& factor : factors) {
    gram<double>(factor, term);
    for (Index at = 0; at < term.size(); ++at) product.data()[at] *= term.data()[at];
  }
  std::array<double, 2> sums{};
  for (Index r = 0; r < rank; ++r) {
    for (Index s = 0; s < rank; ++s) {
      sums[0] += product(r, s);
      sums[1] += std::abs(product(r, s));
    }
  }
  return sums;
}

DoubleDouble precise_model_energy(const Factors& factors) {
  DoubleDouble total;
  for (Index r = 0; r < factors[0].cols(); ++r) {
    for (Index s = 0; s <= r; ++s) {
      DoubleDouble product{s < r ? 2.0 : 1.0};
      for (const Factor& factor : factors) {
        product = product * add_blocks(factor.rows(), 100, [&](Range rows, int /*part*/) {
                    DoubleDouble sum;
                    for (Index i = rows.first; i < rows.end(); ++i) {
                      sum = sum + DoubleDouble{factor(i, r)} * DoubleDouble{factor(i, s)};
                    }
                    return sum;
                  });
      }
      total = total + product;
    }
  }
  return total;
}

DoubleDouble precise_listed_energy(const EntryList& entries, const Factors& factors) {
  const Index rank = factors[0].cols();
  const auto energy = [&](Range block, int /*part*/) {
    DoubleDouble sum;
    for (Index e = block.first; e < block.end(); ++e) {
      DoubleDouble model;
      for (Index r = 0; r < rank; ++r) {
        DoubleDouble term{factors[0](entries.index(e, 0), r)};
        for (int m = 1; m < entries.modes(); ++m) {
          term = term * DoubleDouble{factors[m](entries.index(e, m), r)};
        }
        model = model + term;
      }
      sum = sum + model * model;
    }
    return sum;
  };
  return add_blocks(entries.count, 100.0 * rank * entries.modes(), energy);
}

double precise_unlisted_energy(const EntryList& entries, const Factors& factors) {
  const DoubleDouble whole = precise_model_energy(factors);
  const DoubleDouble listed = precise_listed_energy(entries, factors);
  // Multiples of one unit add up over the processes without rounding.
  const double unit = power_of_two_near(0x1p-48 * whole.high);
  const double coarse = std::round(listed.high / unit) * unit;
  double sums[2] = {coarse, (listed - DoubleDouble{coarse}).high};
  entries.sum_over_processes(sums, 2);
  return (whole - DoubleDouble::sum(sums[0], sums[1])).high;
}

}  // namespace

double squared_error(const EntryList& entries, const Factors& factors) {
  const auto [listed, listed_energy] = listed_sums(entries, factors);
  if (entries.unlisted_missing) return listed;
  if (entries.observed)
    return listed + std::max(entries.observed->energy(factors) - listed_energy, 0.0);
  const auto [energy, size] = model_energy(factors);
  const double total = listed + std::max(energy - listed_energy, 0.0);
  if (!(total < kResolved * size)) return total;
  return listed + std::max(precise_unlisted_energy(entries, factors), 0.0);
}

}  // namespace ascpd
