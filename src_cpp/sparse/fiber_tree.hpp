// The sparse MTTKRP, through a dimension tree of two levels.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "sparse/runs.hpp"
#include "sparse/tuples.hpp"

namespace ascpd {

using ModeGroups = std::vector<std::vector<int>>;

// The modes form groups, and a group acts as one mode whose indices are the tuples that occur. One
// pass over the entries gives a row for each tuple, and those rows serve all of the group's modes
// until a factor outside it changes. With two groups, a sweep reads one row an entry, twice.
template <class T>
class FiberTree {
 public:
  using Matrices = std::vector<const Matrix<T>*>;

  // What a series of contractions keeps: for each group, a row a tuple.
  struct Partials {
    enum class Holds : std::uint8_t { kNothing, kProducts, kSums };
    std::vector<Holds> holds = std::vector<Holds>(kMaxModes);
    std::vector<Matrix<T>> rows = std::vector<Matrix<T>>(kMaxModes);

    void forget_sums() { std::replace(holds.begin(), holds.end(), Holds::kSums, Holds::kNothing); }
  };

  // Puts in each entry's place a function of it and of a model's value there.
  struct Rule {
    Matrices anchor;  // the model's factors, whose columns are to be taken times `scales`
    Partials& partials;
    std::vector<T> scales;
    bool is_contracted;  // whether the other groups' factors are the anchor's own
    std::function<void(const T* values, const T* weights, T* model, Index count, int part)> apply;
  };

  // The values are taken times `gain`. Unless `copies`, a pass keeps only the order of the entries
  // and reads them from the list, which takes four bytes an entry but is slower.
  FiberTree(std::shared_ptr<const EntryList> entries, const ModeGroups& groups, double gain,
            bool copies);

  // The MTTKRP of this process's entries or, unless `weighted`, of ones in their places.
  void contract(int mode, const Matrices& factors, bool weighted, Partials& partials,
                Matrix<T>& out, const Rule* rule = nullptr);
  // Call when that mode's factor has changed.
  void forget(int mode, Partials& partials) const;

 private:
  using Holds = typename Partials::Holds;

  struct Pass {
    Runs runs;
    Buffer<Id> ids;  // the rows that each item gathers; without copies, the entry that it is
    Buffer<T> values, weights;
  };

  struct Group {
    std::vector<int> modes;
    Tuples tuples;  // none for a single mode
    Pass pass;      // from the entries to its rows
  };

  int group_count() const { return static_cast<int>(groups_.size()); }
  void sort_entries(int group);
  void sort_tuples(int mode);
  Column rows_of(const Group& group) const;
  template <class EntryOf, class PlaceOf>
  void copy_entries(int group, Index count, EntryOf entry_of, PlaceOf place_of, Pass& to) const;
  const T* products(int group, const Matrices& factors, Index cols, Partials& partials);
  void sum_entries(int group, const Matrices& factors, Index cols, bool weighted,
                   Partials& partials, Matrix<T>& out, const Rule* rule);

  std::shared_ptr<const EntryList> entries_;
  double gain_;
  bool copies_;
  std::vector<Group> groups_;
  std::vector<int> group_of_;
  std::vector<Pass> from_tuples_;  // for each mode that shares its group
  PerPart<Pass> fetched_;          // each thread's items, without copies
  Matrix<T> replaced_;             // each thread's values under a rule
};

}  // namespace ascpd
