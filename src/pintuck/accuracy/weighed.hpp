#pragma once

// A decomposition with weights is an ordinary one of the tensor times their roots.

#include "pintuck/accuracy/on_teams.hpp"
#include "pintuck/source/weighted_source.hpp"

namespace pintuck::detail {

/// What multiplying by the roots, and dividing by them again, can do to each entry.
template <class T>
double rounding_of_weights(const Domain& domain) {
  const auto modes = std::count_if(domain.roots.begin(), domain.roots.end(),
                                   [](const auto& roots) { return !roots.empty(); });
  return static_cast<double>(modes) * std::numeric_limits<T>::epsilon();
}

/// Divides each list that is far from 1 by a power of two, and returns the product of those.
double bring_near_one(Weights& roots);

/// Returns algorithm(the weighted source, a target that leaves room for weighing), in this domain.
template <class T, class Algorithm>
auto weighed(Source<T>& source, const Domain& domain, const Target& target,
             const Algorithm& algorithm) {
  if (domain.weights.empty()) return algorithm(source, target);
  Weights roots = domain.roots;
  const double unit = bring_near_one(roots);
  if (!(unit < std::numeric_limits<T>::max() && 1 / unit < std::numeric_limits<T>::max()))
    reject("the product of the weights is out of range; divide them by a constant");
  const double rounding = rounding_of_weights<T>(domain);
  Target aim = target;
  if (aim.tolerance) aim.tolerance = std::max(*aim.tolerance - rounding, *aim.tolerance / 2);
  WeightedSource<T> weighted(source, std::move(roots));
  auto result = algorithm(weighted, aim);
  source.count_passes(weighted.passes());
  if (unit != 1) {
    check_representable<T>(result.error.norm() * unit, source.size());
    unscale(source.device(), result, static_cast<T>(1 / unit));
  }
  if (result.error.norm() > 0) result.error = result.error.moved_by(rounding);
  result.domain = domain;
  return result;
}

/// The same with the weights of a request, and as `on_this_device` has it.
template <class T, class Algorithm>
auto as_requested(Source<T>& source, const Target& target, const Extents& most_ranks,
                  const Options& options, const Algorithm& algorithm) {
  const Domain domain =
      complete_domain(source.shape(), {options.weights}, std::numeric_limits<T>::epsilon());
  return weighed(source, domain, target, [&](Source<T>& weighted, const Target& aim) {
    return on_this_device(weighted, aim, most_ranks, options, algorithm);
  });
}

}  // namespace pintuck::detail
