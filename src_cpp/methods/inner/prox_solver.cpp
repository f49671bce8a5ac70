#include "methods/inner/prox_solver.hpp"

namespace ascpd {

void ProxSolver::solve(const Equations& equations, Prox& prox, const InnerSettings& settings,
                       Factor& factor) {
  // The shared H overstates the rows' own by about the share of entries that are missing, and
  // as many more rounds make up for the shorter steps.
  int rounds = 1;
  if (equations.has_row_grams()) {
    double own = 0;
    double shared = 0;
    for (Index r = 0; r < rank_; ++r) {
      shared += equations.gram(r, r) * static_cast<double>(factor.rows());
      for (Index i = 0; i < factor.rows(); ++i) own += equations.row_grams(i, r * (r + 3) / 2);
    }
    if (own > 0 && std::isfinite(shared))
      rounds = static_cast<int>(std::min(3 * shared / own, 40.0));
  }
  for (int round = 0; round < std::max(rounds, 1); ++round) {
    majorize(equations, settings.damping, factor);
    if (prox.is_quadratic && solve_along_eigenvectors(prox, factor)) continue;
    if (prox.splits_by_column()) {
      descend_by_columns(prox, settings, factor);
    } else {
      best_of_whole_steps(prox, settings, factor);
    }
  }
}

void ProxSolver::majorize(const Equations& equations, double damping, const Factor& at) {
  shared_.gram = equations.gram;
  for (Index r = 0; r < rank_; ++r) shared_.gram(r, r) *= 1 + damping;
  gradient_.reset(at.rows(), rank_);
  equations.gradient(at, {0, at.rows()}, gradient_);
  multiply_in_parts(plain(at.view()), shared_.gram, shared_.mttkrp.scratch(at.rows(), rank_));
  for (Index i = 0; i < at.size(); ++i) shared_.mttkrp.data()[i] -= gradient_.data()[i];
}

// Along those the columns' problems are apart, so one prox each is exact. False if rounding would
// hide the weakest of them.
bool ProxSolver::solve_along_eigenvectors(Prox& prox, Factor& factor) {
  constexpr double kLeastShare = 1e-9;  // of the largest eigenvalue
  eigenvectors_ = shared_.gram;
  std::vector<double, AlignedAllocator<double>> values(rank_), work(34 * rank_);
  char with_vectors = 'V';
  char triangle = 'U';
  auto order = static_cast<int>(rank_);
  auto stride = static_cast<int>(eigenvectors_.stride());
  auto room = static_cast<int>(work.size());
  int info = 0;
  lapack().dsyev(&with_vectors, &triangle, &order, eigenvectors_.data(), &stride, values.data(),
                 work.data(), &room, &info);
  if (info != 0 || !std::isnormal(values[0]) || !(values[0] > kLeastShare * values.back()))
    return false;
  targets_.reset(rank_, factor.rows());
  transpose(shared_.mttkrp.view(), targets_.view());
  multiply_in_parts(plain(eigenvectors_.view()), targets_, columns_.scratch(rank_, factor.rows()));
  for (Index r = 0; r < rank_; ++r) {
    double* column = columns_.row(r);
    for (Index i = 0; i < factor.rows(); ++i) column[i] /= values[r];
    prox.apply_to_column(column, 1 / values[r]);
  }
  multiply_in_parts(transposed(columns_.view()), eigenvectors_, factor.view());
  return true;
}

// HALS: each column's problem is a prox.
void ProxSolver::descend_by_columns(Prox& prox, const InnerSettings& settings, Factor& factor) {
  const Index length = factor.rows();
  const bool penalized = prox.penalty(factor) > 0;
  columns_.reset(rank_, length);
  targets_.reset(rank_, length);
  transpose(factor.view(), columns_.view());
  transpose(shared_.mttkrp.view(), targets_.view());
  double* updated = updated_column_.scratch(1, length).data;

  double first_change = 0;
  for (int sweep = 0; sweep < settings.max_sweeps; ++sweep) {
    double change = 0;
    for (Index position = 0; position < rank_; ++position) {
      const Index r = settings.orders[sweep * rank_ + position];
      double* column = columns_.row(r);
      const double curvature = shared_.gram(r, r);
      if (!std::isnormal(curvature)) {
        // The data no longer sees this column, so it should cost nothing either.
        if (penalized) std::fill_n(column, length, 0.0);
        prox.apply_to_column(column, 0);
        continue;
      }
      const double step = 1 / curvature;
      multiply(plain(shared_.gram.view().row_range(r, 1)), columns_, updated_column_);
      const double* target = targets_.row(r);
      for (Index i = 0; i < length; ++i) updated[i] = column[i] + (target[i] - updated[i]) * step;
      prox.apply_to_column(updated, step);
      double distance = 0;
      for (Index i = 0; i < length; ++i)
        distance += (updated[i] - column[i]) * (updated[i] - column[i]);
      change += distance * curvature;
      std::copy_n(updated, length, column);
    }
    team::poll();
    if (sweep == 0) first_change = change;
    if (change <= settings.tolerance * first_change) break;
  }
  transpose(columns_.view(), factor.view());
}

double ProxSolver::objective(const Prox& prox, const Factor& point) {
  shared_.gradient(point, {0, point.rows()}, gradient_);
  return (dot(gradient_, point) - dot(shared_.mttkrp, point)) / 2 + prox.penalty(point);
}

// A gradient step is always safe, ADMM is quick when it converges, and prox(M / ρ) is exact for
// orthonormal columns, on which the quadratic term is constant.
void ProxSolver::best_of_whole_steps(Prox& prox, const InnerSettings& settings, Factor& factor) {
  double trace = 0;
  double bound = 0;  // on L, by Gershgorin
  for (Index r = 0; r < rank_; ++r) {
    trace += shared_.gram(r, r);
    double row_sum = 0;
    for (Index s = 0; s < rank_; ++s) row_sum += std::abs(shared_.gram(r, s));
    bound = std::max(bound, row_sum);
  }
  if (!std::isnormal(trace)) {
    prox.apply(factor, 0);
    return;
  }
  const double step = 1 / std::min(bound, trace);
  const double rho = trace / static_cast<double>(rank_);
  for (Index at = 0; at < factor.size(); ++at) factor.data()[at] -= step * gradient_.data()[at];
  prox.apply(factor, step);
  double best = objective(prox, factor);
  const auto consider = [&] {
    const double value = objective(prox, candidate_);
    if (!(value < best)) return;
    best = value;
    factor = candidate_;
  };

  candidate_ = factor;
  run_admm(prox, rho, settings, candidate_);
  consider();
  for (Index at = 0; at < factor.size(); ++at)
    candidate_.data()[at] = shared_.mttkrp.data()[at] / rho;
  prox.apply(candidate_, 1 / rho);
  consider();
}

void ProxSolver::run_admm(Prox& prox, double rho, const InnerSettings& settings, Factor& point) {
  shifted_gram_ = shared_.gram;
  for (Index r = 0; r < rank_; ++r) shifted_gram_(r, r) += rho;
  cholesky_.factor(shifted_gram_);
  cholesky_.invert();
  const Index size = point.size();
  // This dual is the one that an optimal point would have, so ADMM needs no memory of its own.
  dual_.reset(point.rows(), rank_);
  shared_.map_gradient(point, dual_, [rho](Index, double gradient) { return -gradient / rho; });
  unconstrained_.reset(point.rows(), rank_);
  solve_scratch_.reset(point.rows(), rank_);
  double* dual = dual_.data();
  double* solved = unconstrained_.data();

  double first_change = 0;
  for (int round = 0; round < settings.max_sweeps; ++round) {
    for (Index at = 0; at < size; ++at) {
      solved[at] = shared_.mttkrp.data()[at] + rho * (point.data()[at] - dual[at]);
    }
    cholesky_.solve_rows_in_parts(unconstrained_, solve_scratch_);
    previous_point_ = point;
    for (Index at = 0; at < size; ++at) point.data()[at] = solved[at] + dual[at];
    prox.apply(point, 1 / rho);
    double change = 0;
    for (Index at = 0; at < size; ++at) {
      const double gap = solved[at] - point.data()[at];
      const double move = point.data()[at] - previous_point_.data()[at];
      dual[at] += gap;
      change += gap * gap + move * move;
    }
    team::poll();
    if (round == 0) first_change = change;
    if (change <= settings.tolerance * first_change) break;
  }
}

}  // namespace ascpd
