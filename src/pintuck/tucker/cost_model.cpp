#include "pintuck/tucker/cost_model.hpp"

#include <algorithm>
#include <cmath>

#include "pintuck/kernels/ttm_plan.hpp"

namespace pintuck::detail {
namespace {

// For each entry.
constexpr double cost_to_read = 55;
constexpr double cost_to_write = 100;
constexpr double cost_to_gather = 400;
/// For each entry and each column of a range finder with a power step.
constexpr double cost_to_sketch = 12;
/// Drawing a sample's fibers and judging their leverage, for each fiber.
constexpr double cost_to_draw = 2e4;

double as_real(Index value) { return static_cast<double>(value); }

/// The reduction stops after about twice as many steps as there are vectors to find.
double eigenproblem_cost(Index rows, Index rank) {
  const double n = as_real(rows);
  const double steps = std::min(n, 2 * as_real(rank));
  return 3.5 * (n * n * n - std::pow(n - steps, 3)) + 1200 * steps * steps +
         8 * n * steps * as_real(rank) + 200 * n * n;
}

Index shorter_side(const Extents& extents, int mode) {
  return std::min(extents[mode], product(extents) / extents[mode]);
}

double round_cost(const Extents& extents, const Extents& ranks, const Modes& modes) {
  double cost = 0;
  double eigenproblems = 0;
  double longest = 0;
  Extents after = extents;
  for (const int k : modes) {
    const Index side = shorter_side(extents, k);
    after[k] = std::min(ranks[k], side);
    const double eigenproblem = eigenproblem_cost(side, after[k]);
    cost += exact_basis_cost(extents, k, after[k]) - eigenproblem;
    eigenproblems += eigenproblem;
    longest = std::max(longest, eigenproblem);
  }
  return cost + std::max(longest, eigenproblems / 2) + projection_cost(extents, after);
}

Extents after_round(Extents extents, const Extents& ranks, const Modes& modes) {
  const Extents before = extents;
  for (const int k : modes) extents[k] = std::min(ranks[k], shorter_side(before, k));
  return extents;
}

}  // namespace

Extents usual_ranks(const Extents& extents) {
  Extents ranks = extents;
  for (Index& n : ranks) n = static_cast<Index>(std::ceil(0.7 * std::pow(n, 0.93)));
  return ranks;
}

double projection_cost(const Extents& extents, const Extents& ranks) {
  Modes modes;
  for (int k = 0; k < count(extents); ++k) {
    if (ranks[k] < extents[k]) modes.push_back(k);
  }
  if (modes.empty()) return 0;
  return ttm_flops(extents, ranks, cheapest_order(extents, ranks, modes)) +
         cost_to_read * as_real(product(extents)) + cost_to_write * as_real(product(ranks));
}

double exact_basis_cost(const Extents& extents, int mode, Index rank) {
  const Index side = shorter_side(extents, mode);
  const double entries = as_real(product(extents));
  const double r = as_real(std::min(rank, side));
  // A tall unfolding gives its right vectors, and the left ones take a product and a polish.
  const double left_vectors =
      side < extents[mode] ? entries * (cost_to_read + 2 * r) + 6 * as_real(extents[mode]) * r * r
                           : 0;
  return entries * (cost_to_read + as_real(side)) + eigenproblem_cost(side, std::min(rank, side)) +
         left_vectors;
}

double sketched_basis_cost(const Extents& extents, int mode, Index rank) {
  const double r = as_real(rank);
  const double sides = as_real(extents[mode] + product(extents) / extents[mode]);
  return as_real(product(extents)) * (3 * cost_to_read + cost_to_sketch * r) + 30 * sides * r * r;
}

double sampled_basis_cost(Index length, Index fibers, Index rank) {
  const Extents sample{length, fibers};
  return as_real(fibers) * (cost_to_draw + as_real(length) * (cost_to_gather + 2 * as_real(rank))) +
         std::min(exact_basis_cost(sample, 0, rank), sketched_basis_cost(sample, 0, rank));
}

Modes next_round(const Extents& extents, const Extents& ranks, const Modes& open, bool several) {
  // Swapping two neighbours shows that the smaller cost over the share that goes comes first.
  std::vector<std::pair<double, int>> order;
  for (const int k : open) {
    const double kept = as_real(after_round(extents, ranks, {k})[k]) / as_real(extents[k]);
    order.emplace_back(round_cost(extents, ranks, {k}) / (1.001 - kept), k);
  }
  std::sort(order.begin(), order.end());
  Modes round{order[0].second};
  for (int i = 1; several && i < count(order); ++i) {
    const int k = order[i].second;
    const Modes longer = concatenate(round, {k});
    if (round_cost(extents, ranks, longer) >
        round_cost(extents, ranks, round) +
            round_cost(after_round(extents, ranks, round), ranks, {k}))
      break;
    round = longer;
  }
  return round;
}

double cost_of_rounds(Extents extents, const Extents& ranks, Modes open) {
  double cost = 0;
  while (!open.empty()) {
    const Modes round = next_round(extents, ranks, open, false);
    cost += round_cost(extents, ranks, round);
    extents = after_round(extents, ranks, round);
    open.erase(std::find(open.begin(), open.end(), round[0]));
  }
  return cost;
}

}  // namespace pintuck::detail
