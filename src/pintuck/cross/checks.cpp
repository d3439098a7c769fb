#include "pintuck/cross/checks.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>

#include "pintuck/cross/small_algebra.hpp"

namespace pintuck::detail::cross {
namespace {

/// Distinct points a few steps from those of these that hold much of the norm by themselves. Where
/// a fit lacks a part of a sharp peak it is small, and so no draw goes there.
Points around_the_peaks(const NestedBases& by, const Points& drawn, Draws& draws) {
  constexpr double least_share = 1e-5;
  constexpr int steps = 4;
  const std::vector<double> values = by.at(drawn).over_the_rms;
  std::set<Extents> near;
  for (Index p = 0; p < drawn.size(); ++p) {
    if (values[p] * values[p] < least_share * entries_in(by.shape)) continue;
    Extents point = drawn.at(p);
    for (int step = 0; step < steps; ++step) {
      const Index k = draws.below(drawn.order);
      point[k] = std::clamp<Index>(point[k] + 2 * draws.below(2) - 1, 0, by.shape[k] - 1);
      near.insert(point);
    }
  }
  Points all{drawn.order};
  for (const Extents& point : near) all.add(point.data());
  return all;
}

}  // namespace

Checks Checks::drawn(const NestedBases& by, Index points, Draws& draws, EntryCache& cache) {
  Checks checks{by.draw(points, draws)};
  checks.values = cache.at(checks.points);
  checks.densities = by.at(checks.points).densities;
  checks.draws = points;
  return checks;
}

Checks Checks::thorough(const NestedBases& by, Index points, Draws& draws, EntryCache& cache) {
  const bool is_small = cache.are_a_large_part();
  const double entries = entries_in(by.shape);
  if (is_small &&
      entries <= static_cast<double>(std::min(2 * cache.evaluations() + points, cache.limit))) {
    // The rest costs no more than what has been spent.
    Checks all{{by.tree.order()}};
    for (; all.draws < product(by.shape); ++all.draws)
      all.points.add(unravel(all.draws, by.shape).data());
    all.values = cache.at(all.points);
    all.densities.assign(all.draws, 1);
    all.certain = all.draws;
    all.is_whole = true;
    return all;
  }
  Points near = around_the_peaks(by, by.draw(points, draws), draws);
  near =
      near.part(0, std::clamp<Index>(cache.limit - cache.evaluations() - points, 0, near.size()));
  Checks checks{near, cache.at(near)};
  const Index known = is_small ? cache.evaluations() : 0;
  if (is_small) checks = {cache.points(0, known), cache.values()};
  checks.certain = checks.points.size();
  checks.draws = points;
  checks.densities.assign(checks.certain, entries / static_cast<double>(points));
  const Checks fresh = drawn(by, points, draws, cache);
  for (Index p = 0; p < points; ++p) {
    if (cache.was_among(fresh.points[p], known)) continue;
    checks.points.add(fresh.points[p]);
    checks.values.push_back(fresh.values[p]);
    checks.densities.push_back(fresh.densities[p]);
  }
  return checks;
}

void Checks::add(const Checks& more) {
  draws += more.draws;
  points.add(more.points);
  values.insert(values.end(), more.values.begin(), more.values.end());
  densities.insert(densities.end(), more.densities.begin(), more.densities.end());
}

Checks::Verdict Checks::judge(const NestedBases& t, Index worst_points) const {
  const Index n = points.size();
  std::vector<double> misses = t.at(points).over_the_rms;
  for (Index i = 0; i < n; ++i)
    misses[i] = std::abs(values[i] - t.rms * misses[i]) / std::sqrt(densities[i]);
  Extents places(n);
  std::iota(places.begin(), places.end(), 0);
  std::partial_sort(
      places.begin(), places.begin() + std::min(worst_points, n), places.end(),
      [&](Index a, Index b) { return std::pair(-misses[a], a) < std::pair(-misses[b], b); });
  Verdict verdict{1, {points.order}};
  for (Index i = 0; i < std::min(worst_points, n); ++i) verdict.worst.add(points[places[i]]);
  if (t.rms == 0) return verdict;

  constexpr double standard_errors = 3;
  const double all = norm_of(misses.data(), n);
  const auto size = static_cast<double>(draws);
  double sum = 0;
  double squares = 0;
  for (Index i = certain; i < n && all > 0; ++i) {
    const double share = misses[i] / all * (misses[i] / all);
    sum += share;
    squares += share * share;
  }
  const double spread = std::max(squares - sum * sum / size, 0.0);
  const double over_the_fit =
      all / std::sqrt(size) / t.rms * std::sqrt(1 + standard_errors * std::sqrt(spread));
  // The function's norm is at least the fit's less this distance.
  verdict.error = over_the_fit / (1 - std::min(over_the_fit, 0.5));
  return verdict;
}

}  // namespace pintuck::detail::cross
