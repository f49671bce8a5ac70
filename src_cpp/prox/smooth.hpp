// g(x) = strength sum (x[i+1] - x[i])^2 / h[i], whose prox is a tridiagonal solve. With positions,
// the entries are taken in their order, and h is the step between two over the mean step.
#pragma once

#include <algorithm>
#include <iterator>
#include <limits>
#include <numeric>
#include <stdexcept>
#include <vector>

#include "prox/vector_ops.hpp"

namespace ascpd::prox {

template <class T>
class Smooth {
 public:
  Smooth(Index length, T strength, bool nonnegative, const std::vector<double>& positions = {})
      : strength_(strength),
        nonnegative_(nonnegative),
        order_(length),
        closeness_(length, T{1}),
        nodes_(length) {
    std::iota(order_.begin(), order_.end(), Index{0});
    if (!positions.empty()) place(positions);
  }

  void apply(T* x, Index n, T step) {
    if (n == 0 || !all_finite(x, n)) return;
    constexpr T kLargest = std::numeric_limits<T>::max() / 4;
    const T coupling = std::min(2 * step * strength_, kLargest);
    T before = 0;
    for (Index i = 0; i < n; ++i) {
      const T after = i + 1 == n ? T{0} : std::min(coupling * closeness_[i], kLargest);
      nodes_[i] = {x[order_[i]], 0, 0, before, after, !nonnegative_};
      before = after;
    }
    // The matrix is an M-matrix, so starting from x = 0 the solution only grows as entries are
    // freed, and none has to be fixed at zero again (Chandrasekaran's method). A sweep frees whole
    // runs in its own direction, hence the alternation.
    bool freed = sweep(nodes_.begin(), n, &Node::after);
    for (bool backward = true; freed; backward = !backward) {
      freed = backward ? sweep(std::make_reverse_iterator(nodes_.begin() + n), n, &Node::before)
                       : sweep(nodes_.begin(), n, &Node::after);
    }
    for (Index i = 0; i < n; ++i) x[order_[i]] = nodes_[i].value;
    if (nonnegative_) zero_negatives(x, n);  // rounding only
  }

  T penalty(const T* x, Index n) const {
    return strength_ * sum_over<T>(n - 1, [&](Index i) {
             const T rise = x[order_[i + 1]] - x[order_[i]];
             return closeness_[i] * rise * rise;
           });
  }

 private:
  struct Node {
    T target;
    T value;
    T ratio;   // the share of the next node's value in this one's
    T before;  // the couplings to its neighbours, 0 at the ends
    T after;
    bool free;
  };

  void place(const std::vector<double>& positions) {
    const auto n = static_cast<Index>(order_.size());
    if (positions.size() != order_.size() || !all_finite(positions.data(), n)) {
      throw std::invalid_argument("the prox 'smooth' needs a finite position for each entry");
    }
    std::sort(order_.begin(), order_.end(),
              [&](Index a, Index b) { return positions[a] < positions[b]; });
    const double span = positions[order_.back()] - positions[order_.front()];
    for (Index i = 0; i + 1 < n; ++i) {
      const double gap = positions[order_[i + 1]] - positions[order_[i]];
      closeness_[i] = static_cast<T>(span / static_cast<double>(n - 1) / gap);
    }
    if (!all_finite(closeness_.data(), n)) {
      throw std::invalid_argument("the prox 'smooth' needs positions that differ");
    }
  }

  // Solves for the free nodes with the others at zero, and on the way frees each node whose
  // gradient points upward. Returns whether it freed any. Pivots are kept as their excess over
  // the coupling, so that a huge coupling causes no cancellation.
  template <class Iterator>
  static bool sweep(Iterator nodes, Index n, T Node::* ahead) {
    bool freed = false;
    T carried_excess = 0;
    T carried_load = 0;
    for (Index i = 0; i < n; ++i) {
      Node& node = nodes[i];
      const bool last = i + 1 == n;
      const T coupling = node.*ahead;
      const T load = node.target + carried_load;
      if (!node.free && load + (last ? T{0} : coupling * nodes[i + 1].value) > 0) {
        node.free = freed = true;
      }
      if (!node.free) {
        carried_excess = coupling;
        carried_load = 0;
        continue;
      }
      const T excess = 1 + carried_excess;
      const T pivot = excess + coupling;
      node.value = load / pivot;
      node.ratio = coupling / pivot;
      carried_excess = node.ratio * excess;
      carried_load = node.ratio * load;
    }
    for (Index i = n - 2; i >= 0; --i) nodes[i].value += nodes[i].ratio * nodes[i + 1].value;
    return freed;
  }

  T strength_;
  bool nonnegative_;
  std::vector<Index> order_;
  std::vector<T> closeness_;  // 1 / h
  std::vector<Node> nodes_;
};

}  // namespace ascpd::prox
