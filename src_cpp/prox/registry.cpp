// The constraints by name. Parameters that are flags default to 0, and
//   axis       is 0 for each column, 1 for each row, 2 for all entries at once;
//   unit_ball  on any cone also keeps each column's norm at most 1.
#include <limits>
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>

#include "prox/adapters.hpp"
#include "prox/box.hpp"
#include "prox/custom.hpp"
#include "prox/group_lasso.hpp"
#include "prox/l1.hpp"
#include "prox/l1_ball.hpp"
#include "prox/l2_ball.hpp"
#include "prox/monotone.hpp"
#include "prox/orthogonal.hpp"
#include "prox/prox.hpp"
#include "prox/ridge.hpp"
#include "prox/simplex.hpp"
#include "prox/smooth.hpp"
#include "prox/top_k.hpp"
#include "prox/unimodal.hpp"
#include "prox/unit_ball.hpp"

namespace ascpd {
namespace {

using namespace prox;
using Made = std::unique_ptr<Prox>;

constexpr double kInfinity = std::numeric_limits<double>::infinity();

// A spec, and the factor that it is for.
struct Request {
  const ProxSpec& spec;
  Index rows;
  Index rank;

  double get(const std::string& key, double fallback) const {
    const auto found = spec.parameters.find(key);
    return found == spec.parameters.end() ? fallback : found->second;
  }
  bool flag(const std::string& key) const { return get(key, 0) != 0; }
  double size(const std::string& key) const {
    const double value = get(key, -1);
    if (value >= 0 && value < kInfinity) return value;
    throw std::invalid_argument("the prox '" + spec.name + "' needs a finite " + key + " >= 0");
  }

  bool by_column() const { return get("axis", 0) == 0; }
  bool by_row() const { return get("axis", 0) == 1; }
  // Of the vectors that a vector rule is given.
  Index length() const { return by_column() ? rows : by_row() ? rank : rows * rank; }

  template <template <class> class Rule, class... Arguments>
  Made entries(Arguments... arguments) const {
    return std::make_unique<EachEntry<Rule<double>>>(Rule<double>{arguments...}, rows);
  }
  template <template <class> class Rule, class... Arguments>
  Made vectors(const Arguments&... arguments) const {
    Rule<double> rule{arguments...};
    if (by_column()) return std::make_unique<EachColumn<Rule<double>>>(std::move(rule), rows);
    if (by_row()) return std::make_unique<EachRow<Rule<double>>>(std::move(rule));
    return std::make_unique<Flattened<Rule<double>>>(std::move(rule), length());
  }
  template <template <class> class Rule, class... Arguments>
  Made matrix(const Arguments&... arguments) const {
    return std::make_unique<WholeMatrix<Rule<double>>>(Rule<double>{arguments...});
  }
};

Made make_interval(const Request& r) {
  const Interval bounds{r.get("lower", -kInfinity), r.get("upper", kInfinity)};
  return std::make_unique<EachEntry<Box<double>>>(Box<double>(bounds.lower, bounds.upper), r.rows,
                                                  bounds);
}

Made make_custom(const Request& r) {
  if (!r.spec.custom) throw std::invalid_argument("the prox 'custom' needs a function");
  return r.matrix<Custom>(r.spec.custom, r.spec.custom_penalty);
}

Made make_named(const Request& r) {
  const std::string& name = r.spec.name;
  const Index n = r.length();
  const bool nonnegative = r.flag("nonnegative");
  if (name == "interval") return make_interval(r);
  if (name == "l1") return r.entries<L1>(r.size("strength"), nonnegative);
  if (name == "ridge") return r.entries<Ridge>(r.size("strength"), nonnegative);
  if (name == "group_lasso") return r.vectors<GroupLasso>(r.size("strength"), nonnegative);
  if (name == "smooth") {
    return r.vectors<Smooth>(n, r.size("strength"), nonnegative, r.spec.positions);
  }
  if (name == "simplex") return r.vectors<Simplex>(n, r.size("total"));
  if (name == "l1_ball") return r.vectors<L1Ball>(n, r.size("radius"), nonnegative);
  if (name == "l2_ball") return r.vectors<L2Ball>(r.size("radius"), nonnegative);
  if (name == "top_k") return r.vectors<TopK>(n, r.size("k"), nonnegative);
  if (name == "monotone") return r.vectors<Monotone>(n, r.flag("decreasing"), nonnegative);
  if (name == "unimodal") return r.vectors<Unimodal>(n, nonnegative);
  if (name == "orthogonal") return r.matrix<Orthogonal>(r.rows, r.rank, r.flag("any_length"));
  if (name == "custom") return make_custom(r);
  throw std::invalid_argument("unknown prox '" + name + "'");
}

}  // namespace

std::unique_ptr<Prox> make_prox(const ProxSpec& spec, Index rows, Index rank) {
  const Request request{spec, rows, rank};
  Made made = make_named(request);
  if (request.flag("unit_ball")) return std::make_unique<InUnitBall>(std::move(made), rows);
  made->is_quadratic = (spec.name == "ridge" || spec.name == "smooth") && request.by_column() &&
                       !request.flag("nonnegative");
  return made;
}

}  // namespace ascpd
