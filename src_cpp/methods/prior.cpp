#include "methods/prior.hpp"

#include <limits>
#include <map>
#include <numeric>

#include "linalg/packed_lanes.hpp"
#include "sources/pairs.hpp"

namespace ascpd {
namespace {

// Correlations are toned down as if there were this many more rows a component, without any. It
// keeps a short mode's covariance from being singular.
constexpr double kUncorrelatedRows = 0.03;
// Of a column's mean square. It keeps the precision finite where all rows are alike.
constexpr double kLeastVariance = 1e-10;

double sum_of(const Factor& matrix) {
  return std::accumulate(matrix.data(), matrix.data() + matrix.size(), 0.0);
}

// Replaces a matrix by a diagonal that is no smaller, whatever the units of its columns.
void bound_by_diagonal(Factor& matrix) {
  std::vector<double> bounds(matrix.rows());
  for (Index r = 0; r < matrix.rows(); ++r) {
    for (Index s = 0; s < matrix.rows(); ++s) {
      if (matrix(s, s) > 0)
        bounds[r] += std::abs(matrix(r, s)) * std::sqrt(matrix(r, r) / matrix(s, s));
    }
  }
  matrix.reset(matrix.rows(), matrix.rows());
  for (Index r = 0; r < matrix.rows(); ++r) matrix(r, r) = bounds[r];
}

}  // namespace

Prior::Prior(std::vector<std::vector<double>> counts, double observed, double curvature,
             double tempering, bool fills_empty)
    : modes_(counts.size()),
      observed_(observed),
      curvature_(curvature),
      tempering_(tempering),
      fills_empty_(fills_empty),
      row_covariances_(counts.size()) {
  for (std::size_t m = 0; m < counts.size(); ++m) {
    Mode& mode = modes_[m];
    mode.shares = std::move(counts[m]);
    std::map<int, Group> groups;
    for (double& share : mode.shares) {
      if (share == 0) continue;
      share /= observed;
      Group& group = groups[std::ilogb(1.4 * share * static_cast<double>(mode.shares.size()))];
      group.rows += 1;
      group.share += share;
      mode.rows += 1;
    }
    for (const auto& [level, group] : groups) mode.groups.push_back(group);
    mode.has_prior = mode.rows > 1;
  }
}

Prior::Prior(int modes, int mode, Index rows, Factor mean, Factor precision)
    : modes_(modes),
      fills_empty_(true),
      is_given_(true),
      rank_(mean.cols()),
      uncertain_(rank_, rank_),
      precision_(std::move(precision)) {
  modes_[mode].shares.resize(rows);
  modes_[mode].mean = std::move(mean);
}

double Prior::penalty(const Factors& factors) const {
  double sum = 0;
  for (std::size_t m = 0; is_given_ && m < modes_.size(); ++m) {
    const double* mean = modes_[m].mean.data();
    for (Index i = 0; i < static_cast<Index>(modes_[m].shares.size()); ++i) {
      const double* row = factors[m].row(i);
      for (Index r = 0; r < rank_; ++r) {
        for (Index s = 0; s < rank_; ++s) {
          sum += (row[r] - mean[r]) * precision_(r, s) * (row[s] - mean[s]) / 2;
        }
      }
    }
  }
  return sum;
}

void Prior::measure(const Factors& factors) {
  rank_ = factors[0].cols();
  for (int m = 0; m < static_cast<int>(modes_.size()); ++m) {
    if (!tracker_.changed(factors, m)) continue;
    Mode& mode = modes_[m];
    const Factor& factor = factors[m];
    const Index length = factor.rows();
    const Index width = factor.stride();
    if (mode.shares.empty()) mode.shares.assign(length, 1 / static_cast<double>(length));
    for (Factor* square : {&mode.scatter, &mode.second_moment}) square->reset(rank_, rank_);
    if (!mode.now.is_set) {
      for (Factor* square : {&mode.now.plain, &mode.now.weighted}) square->reset(rank_, rank_);
    }
    mode.mean.reset(1, rank_);
    double* mean = mode.mean.data();
    centred_.scratch(length, rank_);
    for (Index i = 0; i < length; ++i) {
      const double root = std::sqrt(mode.shares[i]);
      const double weight = root > 0 && mode.has_prior ? 1 / mode.rows : 0;
      const double* row = factor.row(i);
      double* out = centred_.row(i);
      for (Index r = 0; r < width; ++r) {
        out[r] = root * row[r];
        mean[r] += weight * row[r];
      }
    }
    gram<double>(centred_, mode.second_moment);
    if (!mode.has_prior) continue;
    const double root = 1 / std::sqrt(mode.rows);
    for (Index i = 0; i < length; ++i) {
      const double weight = mode.shares[i] > 0 ? root : 0;
      const double* row = factor.row(i);
      double* out = centred_.row(i);
      for (Index r = 0; r < width; ++r) out[r] = weight * (row[r] - mean[r]);
    }
    gram<double>(centred_, mode.scatter);
  }
}

// The difference of two nearly equal products is built up term by term, so that nothing cancels.
void Prior::multiply_moments(int skipped) {
  expected_.reset(rank_, rank_);
  uncertain_.reset(rank_, rank_);
  std::fill_n(expected_.data(), expected_.size(), curvature_);
  for (int m = 0; m < static_cast<int>(modes_.size()); ++m) {
    if (m == skipped) continue;
    const double* moment = modes_[m].second_moment.data();
    const double* covariance = modes_[m].now.weighted.data();
    for (Index at = 0; at < expected_.size(); ++at) {
      double& expected = expected_.data()[at];
      uncertain_.data()[at] = uncertain_.data()[at] * moment[at] + expected * covariance[at];
      expected *= moment[at] + covariance[at];
    }
  }
}

double Prior::invert(const Factor& matrix, Factor& inverse) {
  Cholesky cholesky(rank_);
  cholesky.factor(matrix);
  const double log_determinant = cholesky.log_determinant();
  cholesky.inverse(inverse);
  return log_determinant;
}

// Returns the log determinant of the prior's covariance, whose gradient is the precision.
double Prior::set_precision(const Mode& mode) {
  const double trust = mode.rows / (mode.rows + kUncorrelatedRows * static_cast<double>(rank_));
  square_.reset(rank_, rank_);
  for (Index r = 0; r < rank_; ++r) {
    for (Index s = 0; s < rank_; ++s) {
      square_(r, s) = (r == s ? 1 : trust) * (mode.scatter(r, s) + mode.now.plain(r, s));
    }
    square_(r, r) += kLeastVariance * mode.second_moment(r, r);
    if (!std::isnormal(square_(r, r))) square_(r, r) = 1;
  }
  const double log_determinant = invert(square_, precision_);
  for (Index r = 0; r < rank_; ++r) {
    for (Index s = 0; s < rank_; ++s) precision_(r, s) *= r == s ? 1 : trust;
  }
  return log_determinant;
}

void Prior::set_covariances(Mode& mode, double noise) {
  Covariances& now = mode.now;
  for (Factor* square : {&now.plain, &now.weighted}) square->reset(rank_, rank_);
  now.log_determinant = 0;
  now.is_set = true;
  for (const Group& group : mode.groups) {
    const double weight = observed_ * group.share / group.rows / noise;
    for (Index at = 0; at < square_.size(); ++at) {
      square_.data()[at] = weight * expected_.data()[at] + precision_.data()[at];
    }
    now.log_determinant -= group.rows * invert(square_, inverse_);
    for (Index at = 0; at < square_.size(); ++at) {
      now.plain.data()[at] += group.rows / mode.rows * inverse_.data()[at];
      now.weighted.data()[at] += group.share * inverse_.data()[at];
    }
  }
}

void Prior::set_row_covariances(int m, const Factor& row_grams, double noise) {
  Mode& mode = modes_[m];
  Factor& covariances = row_covariances_[m];
  if (covariances.rows() == 0) covariances.reset(row_grams.rows(), row_grams.cols());
  const int parts = team::parts_for(200.0 * row_grams.rows() * rank_ * rank_);
  std::vector<double> logs(parts);
  Factor sums(parts, row_grams.cols());
  std::vector<double> precision(row_grams.cols());
  pack(precision_, precision.data());
  team::run(parts, [&](int part) {
    const Range mine = share(row_grams.rows(), part, parts, kPackedLanes);
    PackedLanes lanes(rank_);
    for (Index first = mine.first; first < mine.end(); first += kPackedLanes) {
      const Range rows = mine.piece(first, kPackedLanes);
      double log_determinants[kPackedLanes];
      lanes.invert(row_grams, rows, 1 / noise, precision.data(), covariances, log_determinants);
      for (Index i = rows.first; i < rows.end(); ++i) {
        if (mode.shares[i] == 0) continue;
        logs[part] -= log_determinants[i - rows.first];
        for (Index at = 0; at < sums.cols(); ++at) sums(part, at) += covariances(i, at);
      }
    }
  });
  Covariances& now = mode.now;
  now.is_set = true;
  now.log_determinant = std::accumulate(logs.begin(), logs.end(), 0.0);
  for (Index r = 0, at = 0; r < rank_; ++r) {
    for (Index s = 0; s <= r; ++s, ++at) {
      for (int part = 1; part < parts; ++part) sums(0, at) += sums(part, at);
      now.plain(r, s) = now.plain(s, r) = sums(0, at) / mode.rows;
    }
  }
}

Prior::Guard Prior::lend_to(SweepSource& source) {
  by_rows_ = is_active() && !is_given_ && source.expect(&row_covariances_);
  return {by_rows_ ? &source : nullptr, [](SweepSource* lent) { lent->expect(nullptr); }};
}

double Prior::divergence(const Factors& factors, Misfit& misfit) {
  if (!is_active() || is_given_) return 0;
  measure(factors);
  multiply_moments(-1);
  if (!by_rows_) misfit.variance = observed_ * std::max(sum_of(uncertain_), 0.0);
  double sum = 0;
  for (const Mode& mode : modes_) {
    if (mode.now.is_set) sum += (mode.rows * set_precision(mode) - mode.now.log_determinant) / 2;
  }
  return tempering_ * sum;
}

void Prior::add_to(Equations& equations, int m, const Factors& factors, double error,
                   double variance) {
  Mode& mode = modes_[m];
  if (is_given_) return add_terms(equations, mode, factors[m]);
  const double noise = tempering_ * (error * error + variance) / observed_;
  measure(factors);
  multiply_moments(m);
  precision_.reset(rank_, rank_);
  if (mode.has_prior) {
    const auto update_covariances = [&] {
      by_rows_ ? set_row_covariances(m, equations.row_grams, noise) : set_covariances(mode, noise);
    };
    // A start's rows may all be alike, which says nothing of how far they will differ.
    if (!mode.now.is_set) {
      square_.reset(rank_, rank_);
      for (Index r = 0; r < rank_; ++r) {
        precision_(r, r) =
            std::isnormal(mode.second_moment(r, r)) ? 1 / mode.second_moment(r, r) : 1;
      }
      update_covariances();
    }
    set_precision(mode);
    update_covariances();
  }
  for (Index at = 0; at < precision_.size(); ++at) {
    precision_.data()[at] *= noise;
    uncertain_.data()[at] *= observed_;
  }
  add_terms(equations, mode, factors[m]);
}

// Row i gains ½ share_i aᵀ uncertain a + ½ (a − mean)ᵀ precision (a − mean). Where the rows share
// an H, a parabola about the present row bounds that.
void Prior::add_terms(Equations& equations, const Mode& mode, const Factor& factor) {
  const double most = *std::max_element(mode.shares.begin(), mode.shares.end());
  square_ = precision_;
  for (Index at = 0; at < square_.size(); ++at) square_.data()[at] += most * uncertain_.data()[at];
  if (equations.has_counts()) bound_by_diagonal(square_);
  for (Index at = 0; at < square_.size(); ++at) equations.gram.data()[at] += square_.data()[at];
  Factor drawn(1, rank_);
  multiply(plain(mode.mean.view()), precision_, drawn);
  Factor by_share;
  Factor triangles(2, equations.row_grams.cols());
  if (equations.has_row_grams()) {
    pack(precision_, triangles.row(0));
    pack(uncertain_, triangles.row(1));
  } else {
    for (Index at = 0; at < square_.size(); ++at) square_.data()[at] -= precision_.data()[at];
    multiply_in_parts(plain(factor.view()), square_, centred_.scratch(factor.rows(), rank_));
    multiply_in_parts(plain(factor.view()), uncertain_, by_share.scratch(factor.rows(), rank_));
  }
  team::run_on_rows(equations.has_row_grams() ? equations.row_grams : factor, [&](Range rows) {
    for (Index i = rows.first; i < rows.end(); ++i) {
      const double share = mode.shares[i];
      const double to_mean = share > 0 || fills_empty_ ? 1 : 0;
      double* target = equations.mttkrp.row(i);
      add_scaled(to_mean, drawn.data(), drawn.stride(), target);
      if (!equations.has_row_grams()) {
        add_scaled(1, centred_.row(i), drawn.stride(), target);
        add_scaled(-share, by_share.row(i), drawn.stride(), target);
        continue;
      }
      double* packed = equations.row_grams.row(i);
      add_scaled(1, triangles.row(0), triangles.stride(), packed);
      add_scaled(share, triangles.row(1), triangles.stride(), packed);
    }
  });
}

void Prior::rescale(int m, const double* scales) {
  if (!is_active() || !modes_[m].now.is_set) return;
  Covariances& now = modes_[m].now;
  for (Index r = 0; r < rank_; ++r) {
    now.log_determinant += 2 * modes_[m].rows * std::log(scales[r]);
    for (Index s = 0; s < rank_; ++s) {
      now.plain(r, s) *= scales[r] * scales[s];
      now.weighted(r, s) *= scales[r] * scales[s];
    }
  }
  std::vector<double> products(rank_ * (rank_ + 1) / 2);
  multiply_pairs(scales, rank_, products.data());
  scale_columns(row_covariances_[m], products.data());
}

void Prior::keep() {
  for (Mode& mode : modes_) mode.kept = mode.now;
}

void Prior::restore() {
  for (Mode& mode : modes_) {
    if (mode.kept.is_set) mode.now = mode.kept;
  }
}

}  // namespace ascpd
