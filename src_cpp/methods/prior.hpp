// A Gaussian prior for each mode's rows, which is learned along with them.
#pragma once

#include <memory>
#include <vector>

#include "linalg/cholesky.hpp"
#include "sources/sweep_source.hpp"

namespace ascpd {

// Variational Bayes. Each row is a Gaussian about its value in the factor, and the fit minimizes
//   (n / 2) log(‖X − X̂‖² + variance) + tempering × divergence
// over the n observed entries. `divergence` is that of the rows from the prior that suits them
// best, and `variance` is what their covariances add to the expected error. A list's source gives
// that exactly. Otherwise it is taken as if each slice's entries were spread at random, which needs
// no pass over the data.
class Prior {
 public:
  // Without counts it does nothing. They are those of each slice's observed entries, and empty for
  // a mode that has no prior. Rows of empty slices become typical ones, or else zero.
  Prior() = default;
  Prior(std::vector<std::vector<double>> counts, double observed, double curvature,
        double tempering, bool fills_empty);

  // One that is given, for a single mode. Its precision is in the units of the data's H.
  Prior(int modes, int mode, Index rows, Factor mean, Factor precision);

  bool is_active() const { return !modes_.empty(); }
  double observed() const { return observed_; }

  // Hands the source the rows' covariances for as long as the guard lives, if it has use for them.
  using Guard = std::unique_ptr<SweepSource, void (*)(SweepSource*)>;
  Guard lend_to(SweepSource& source);

  // What a given prior adds to the objective.
  double penalty(const Factors& factors) const;
  // Sets the misfit's variance, unless the source has, and returns the tempered divergence.
  double divergence(const Factors& factors, Misfit& misfit);
  // Updates the mode's covariances for a model with about that error and variance, and adds the
  // prior to its equations.
  void add_to(Equations& equations, int mode, const Factors& factors, double error,
              double variance);

  // The covariances follow the factors when those are rescaled, kept, or taken back.
  void rescale(int mode, const double* scales);
  void keep();
  void restore();

 private:
  // Rows with about as many entries share one covariance.
  struct Group {
    double rows = 0;
    double share = 0;  // of the entries
  };
  struct Covariances {
    Factor plain, weighted;      // means over the rows, and over the entries
    double log_determinant = 0;  // the sum over the rows
    bool is_set = false;
  };
  struct Mode {
    std::vector<double> shares;  // of the entries, for each row
    std::vector<Group> groups;
    double rows = 0;  // that have entries
    bool has_prior = false;
    Factor mean, scatter;  // over the rows
    Factor second_moment;  // over the entries
    Covariances now, kept;
  };

  void measure(const Factors& factors);
  void add_terms(Equations& equations, const Mode& mode, const Factor& factor);
  void multiply_moments(int skipped);
  double set_precision(const Mode& mode);
  void set_covariances(Mode& mode, double noise);
  void set_row_covariances(int mode, const Factor& row_grams, double noise);
  double invert(const Factor& matrix, Factor& inverse);

  std::vector<Mode> modes_;
  double observed_ = 1;
  double curvature_ = 1;
  double tempering_ = 1;
  bool fills_empty_ = false;
  bool is_given_ = false;
  Index rank_ = 0;
  bool by_rows_ = false;  // whether the source takes each row's own covariance
  Factors row_covariances_;
  ChangeTracker tracker_;
  Factor expected_, uncertain_;  // an entry's H, and the part that comes from the covariances
  Factor precision_, square_, inverse_, centred_;
};

}  // namespace ascpd
