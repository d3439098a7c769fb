#include "pintuck/incremental/step.hpp"

#include "pintuck/accuracy/certify.hpp"
#include "pintuck/accuracy/guard.hpp"
#include "pintuck/bases/exact_basis.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/linalg/orthonormalize.hpp"
#include "pintuck/source/spread_source.hpp"
#include "pintuck/tucker/algorithms.hpp"

namespace pintuck::detail {
namespace {

/// A basis that grows aims at this much of its share, so that the next steps need no growth.
constexpr double aim_of_a_growth = 0.7;

bool norms_resolve(const ErrorFigure& error, double allowed) {
  constexpr double most_for_rounding = 0.02;
  return error.whole_slack() * error.squared_norm() <= most_for_rounding * allowed;
}

double highest_square(const ErrorFigure& error) {
  return std::pow(error.highest() * error.norm(), 2);
}

Tensor<double> extended(Device<double>& device, const Tensor<double>& basis, Tensor<double> more) {
  // Vectors from a residual near rounding lie partly in the basis, so once is not enough.
  for (int round = 0; round < 2; ++round) {
    device.combine(Combine::add, -1,
                   matrix_product(device, basis, matrix_product(device, basis.transposed(), more)),
                   more);
    // Pivots would order the columns by their rounding.
    more = left_singular_vectors(device, more, std::vector<double>(more.columns(), 1));
  }
  Tensor<double> all =
      device.allocate("pintuck::basis", {basis.rows(), basis.columns() + more.columns()});
  device.copy(basis, all.slice(1, 0, basis.columns()));
  device.copy(more, all.slice(1, basis.columns(), more.columns()));
  return all;
}

class StepProjector {
 public:
  StepProjector(Source<double>& step, const std::vector<Tensor<double>>& bases,
                const StepGoal& goal, double scale)
      : step_(step), device_(step.device()), goal_(goal), made_{bases, {}, 0, 0, scale} {}

  ProjectedStep run() {
    if (!(goal_.starts_the_bases || !goal_.expects_growth) || !fits_as_it_is()) mode_by_mode();
    made_.loss = lost_ > 0 ? std::sqrt(lost_) / made_.norm : 0;
    return made_;
  }

 private:
  double allowed() const {
    return std::pow(goal_.own_share * made_.norm, 2) +
           std::pow(std::min(goal_.unspent * made_.scale, made_.norm), 2);
  }
  bool may_grow(int k) const {
    return goal_.starts_the_bases || made_.bases[k].columns() < goal_.caps[k];
  }

  bool fits_as_it_is() {
    TuckerData<double> t = project_on_factors(step_, made_.bases);
    made_.norm = t.error.norm();
    const Modes all = all_modes(step_.order());
    const bool could_grow =
        made_.norm > 0 && std::any_of(all.begin(), all.end(), [&](int k) { return may_grow(k); });
    if (could_grow && (goal_.starts_the_bases || t.error.least_squared_distance() > allowed()))
      return false;
    const double loss = squared_loss(step_, t, allowed());
    if (could_grow && loss > allowed()) return false;
    lost_ = loss;
    made_.core = t.spread_core();
    return true;
  }

  /// Each mode works on what the earlier ones have left, so that which shrinks most goes first.
  void mode_by_mode() {
    Modes modes = all_modes(step_.order());
    const auto kept = [&](int k) {
      return static_cast<double>(made_.bases[k].columns()) / static_cast<double>(step_.shape()[k]);
    };
    std::stable_sort(modes.begin(), modes.end(), [&](int a, int b) { return kept(a) < kept(b); });
    std::optional<SpreadSource<double>> rest;
    for (auto k = modes.begin(); k != modes.end(); ++k) {
      const auto sharers = 1 + std::count_if(k + 1, modes.end(), [&](int j) {
                             return goal_.starts_the_bases || kept(j) < 1;
                           });
      made_.core = along(rest ? rest->get() : step_, *k, static_cast<double>(sharers));
      rest.emplace(device_, made_.core);
    }
  }

  Spread<double> along(Source<double>& x, int k, double sharers) {
    Tensor<double>& basis = made_.bases[k];
    const auto share = [&] {
      // A mode at its cap may have overspent.
      return std::max(allowed() - lost_, allowed() / step_.order()) / sharers;
    };
    if (goal_.starts_the_bases) basis = leading(x, k, goal_.caps[k], share(), made_.norm);
    while (true) {
      step_.broadcast(basis);
      std::vector<Tensor<double>> factors(x.order());
      factors[k] = basis;
      TuckerData<double> t = project_on_factors(x, factors);
      step_.peers().broadcast(t.error);
      if (&x == &step_) made_.norm = t.error.norm();
      if (basis.columns() == basis.rows()) return t.spread_core();
      double loss = highest_square(t.error);
      const bool is_last = basis.columns() >= goal_.caps[k];
      if (!norms_resolve(t.error, share()) || (loss > share() && !is_last)) {
        const Spread<double> residual = residual_of(x, t);
        step_.peers().broadcast(loss = squared_norm(device_, residual));
        if (loss > share() && !is_last) {
          t = {};
          SpreadSource<double> missed(device_, residual);
          basis = extended(
              device_, basis,
              leading(missed.get(), k, goal_.caps[k] - basis.columns(), share(), std::sqrt(loss)));
          continue;
        }
      }
      lost_ += loss;
      return t.spread_core();
    }
  }

  /// The whole spectrum is found. A residual's Gram matrix is singular, and on such a one a search
  /// that stops early depends on rounding.
  static Tensor<double> leading(Source<double>& x, int k, Index most, double share, double norm) {
    RankChoice choice{std::min(most, x.columns({k})), aim_of_a_growth * share / (norm * norm)};
    return exact_basis(x, {k}, choice, Route::automatic).vectors;
  }

  Spread<double> residual_of(Source<double>& x, const TuckerData<double>& t) {
    const SharedTiling& tiling = x.traits().tiling;
    const Box mine = tiling ? tiling->mine() : Box::whole(x.shape());
    const Tensor<double> local =
        allocate_box(device_, "pintuck::residual", mine.extents, x.layout());
    t.expand(device_, mine.offsets, local);
    x.sweep([&](const Box& box, const Tensor<double>& block) {
      device_.combine(Combine::add, -1, block, local.block(box.relative_to(mine.offsets)));
    });
    return {local, tiling};
  }

  Source<double>& step_;
  Device<double>& device_;
  const StepGoal& goal_;
  ProjectedStep made_;
  double lost_ = 0;
};

}  // namespace

TuckerData<double> project_on_factors(Source<double>& x,
                                      const std::vector<Tensor<double>>& factors) {
  std::vector<Basis<double>> bases;
  bases.reserve(factors.size());
  for (const Tensor<double>& factor : factors) bases.push_back({factor, {}});
  return project_on(x, bases, true);
}

double squared_loss(Source<double>& x, TuckerData<double>& projection, double allowed) {
  if (!norms_resolve(projection.error, allowed)) measure(x, projection);
  return highest_square(projection.error);
}

ProjectedStep project_step(Source<double>& step, const std::vector<Tensor<double>>& bases,
                           const StepGoal& goal) {
  return at_any_scale(step, [&](Source<double>& x, double scale) {
    return StepProjector(x, bases, goal, scale).run();
  });
}

}  // namespace pintuck::detail
