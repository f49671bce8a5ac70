// Nesterov's constant step scheme III, on a mode's problem plus λ/2 ‖· − anchor‖².
#pragma once

#include <cmath>

#include "linalg/spectrum.hpp"
#include "prox/prox.hpp"
#include "sources/equations.hpp"

namespace ascpd {

// out = next + beta (next − last), in `rows`. `out` may be `last`.
inline void extrapolate(const Factor& next, const Factor& last, double beta, Factor& out,
                        Range rows) {
  const double* from = next.row(rows.first);
  const double* behind = last.row(rows.first);
  double* to = out.row(rows.first);
  const Index count = rows.count * next.stride();
  for (Index at = 0; at < count; ++at) to[at] = from[at] + beta * (from[at] - behind[at]);
}

inline void extrapolate(const Factor& next, const Factor& last, double beta, Factor& out) {
  extrapolate(next, last, beta, out, {0, next.rows()});
}

struct NesterovStep {
  NesterovStep(Spectrum spectrum, double proximal_weight)
      : lambda(proximal_weight), size(1 / (spectrum.largest + lambda)) {
    const double high = std::sqrt(spectrum.largest + lambda);
    const double low = std::sqrt(spectrum.smallest + lambda);
    beta = (high - low) / (high + low);
  }

  // A⁺ = prox(Y − (YH − M + λ(Y − anchor)) / (L + λ)). after(rows) is called as rows of it are
  // done.
  template <class After>
  void descend(const Equations& equations, Prox& prox, const Factor& ahead, const Factor& anchor,
               Factor& next, const After& after) const {
    const auto rule = [y = ahead.data(), a = anchor.data(), *this](Index at, double gradient) {
      return y[at] - size * (gradient + lambda * (y[at] - a[at]));
    };
    const auto finish = [&](Range rows) {
      prox.apply(next.view().row_range(rows.first, rows.count), size * equations.fraction);
      after(rows);
    };
    if (prox.interval()) {
      equations.map_gradient(ahead, next, rule, finish);
    } else {
      equations.map_gradient(ahead, next, rule);
      finish({0, next.rows()});
    }
  }

  double lambda;
  double size;
  double beta;
};

}  // namespace ascpd
