#include "pintuck/tucker/cost_model.hpp"

#include <algorithm>
#include <cmath>

#include "pintuck/kernels/ttm_plan.hpp"
#include "pintuck/linalg/eigenvectors.hpp"

namespace pintuck::detail {
namespace {

// For each entry.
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

// A core does 35 GFlop/s, and a GPU 45 TFlop/s and 2.6 TB/s. A wait and its launches take 50 us.
CostModel::CostModel(const DeviceTraits& traits)
    : traits_(traits),
      on_a_gpu_(traits.team_kernels),
      flop_(on_a_gpu_ ? 1.0 / 1300 : 1),
      read_(on_a_gpu_ ? 0.11 : 55),
      write_(on_a_gpu_ ? 0.11 : 100),
      wait_(on_a_gpu_ ? 1.75e6 : 0) {}

double CostModel::eigenproblem(Index rows, Index rank) const {
  const double n = as_real(rows);
  return suits_its_eigensolver(traits_, rows) ? 2 * wait_ + 3.5e5 * n + 0.02 * n * n * n
                                              : eigenproblem_cost(rows, rank);
}

double CostModel::projection(const Extents& extents, const Extents& ranks) const {
  Modes modes;
  for (int k = 0; k < count(extents); ++k) {
    if (ranks[k] < extents[k]) modes.push_back(k);
  }
  if (modes.empty()) return 0;
  return flop_ * ttm_flops(extents, ranks, cheapest_order(extents, ranks, modes)) +
         read_ * as_real(product(extents)) + write_ * as_real(product(ranks));
}

double CostModel::exact_basis(const Extents& extents, int mode, Index rank) const {
  const Index side = shorter_side(extents, mode);
  const double entries = as_real(product(extents));
  const double r = as_real(std::min(rank, side));
  // A tall unfolding gives its right vectors, and the left ones take a product and a polish.
  const double left_vectors =
      side < extents[mode]
          ? entries * (read_ + 2 * flop_ * r) + 6 * flop_ * as_real(extents[mode]) * r * r + wait_
          : 0;
  // A GPU packs the unfolding, and computes both triangles.
  const double gram =
      on_a_gpu_ ? 2 * read_ + write_ + 2 * flop_ * as_real(side) : read_ + as_real(side);
  return entries * gram + eigenproblem(side, std::min(rank, side)) + left_vectors;
}

double CostModel::sketched_basis(const Extents& extents, int mode, Index rank) const {
  const double r = as_real(rank);
  const double sides = as_real(extents[mode] + product(extents) / extents[mode]);
  return as_real(product(extents)) * (3 * read_ + flop_ * cost_to_sketch * r) +
         30 * flop_ * sides * r * r + 10 * wait_;
}

double CostModel::sampled_basis(Index length, Index fibers, Index rank) const {
  const Extents sample{length, fibers};
  return as_real(fibers) * (cost_to_draw + as_real(length) * (cost_to_gather + 2 * as_real(rank))) +
         std::min(exact_basis(sample, 0, rank), sketched_basis(sample, 0, rank));
}

double CostModel::ordered_bases(const Extents& ranks, const Modes& modes) const {
  // Three Cholesky factors and their inverses, with their copies, at a sixth of a product's rate.
  double all = 0;
  double longest = 0;
  for (const int k : modes) {
    const double factors = 12 * std::pow(1.25 * as_real(ranks[k]), 3);
    all += factors;
    longest = std::max(longest, factors);
  }
  return std::max(longest, all / 2) + (6 + 3 * count(modes)) * wait_;
}

double CostModel::round(const Extents& extents, const Extents& ranks, const Modes& modes) const {
  double cost = 2 * wait_;
  double eigenproblems = 0;
  double longest = 0;
  Extents after = extents;
  for (const int k : modes) {
    const Index side = shorter_side(extents, k);
    after[k] = std::min(ranks[k], side);
    // Only the host solves side by side.
    const double shared = suits_its_eigensolver(traits_, side) ? 0 : eigenproblem(side, after[k]);
    cost += exact_basis(extents, k, after[k]) - shared;
    eigenproblems += shared;
    longest = std::max(longest, shared);
  }
  return cost + std::max(longest, eigenproblems / 2) + projection(extents, after);
}

Modes CostModel::next_round(const Extents& extents, const Extents& ranks, const Modes& open,
                            bool several) const {
  // Swapping two neighbours shows that the smaller cost over the share that goes comes first.
  std::vector<std::pair<double, int>> order;
  for (const int k : open) {
    const double kept = as_real(after_round(extents, ranks, {k})[k]) / as_real(extents[k]);
    order.emplace_back(round(extents, ranks, {k}) / (1.001 - kept), k);
  }
  std::sort(order.begin(), order.end());
  Modes modes{order[0].second};
  for (int i = 1; several && on_a_gpu_ && i < count(order); ++i) {
    const int k = order[i].second;
    const Modes longer = concatenate(modes, {k});
    if (round(extents, ranks, longer) >
        round(extents, ranks, modes) + round(after_round(extents, ranks, modes), ranks, {k}))
      break;
    modes = longer;
  }
  return modes;
}

double CostModel::rounds(Extents extents, const Extents& ranks, Modes open) const {
  double cost = 0;
  while (!open.empty()) {
    const Modes modes = next_round(extents, ranks, open);
    cost += round(extents, ranks, modes);
    extents = after_round(extents, ranks, modes);
    for (const int k : modes) open.erase(std::find(open.begin(), open.end(), k));
  }
  return cost;
}

}  // namespace pintuck::detail
