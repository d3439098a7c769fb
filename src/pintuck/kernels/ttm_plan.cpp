#include "pintuck/kernels/ttm_plan.hpp"

#include <algorithm>
#include <cmath>

#include "pintuck/core/rounding.hpp"
#include "pintuck/kernels/step_cost.hpp"
#include "pintuck/kernels/team_pass.hpp"

namespace pintuck::detail {
namespace {

/// One core streams a cache line from memory in about 13 cycles.
constexpr double cycles_per_byte = 0.2;

double real(Index value) { return static_cast<double>(value); }

Index tile_capacity(const TtmShape& shape, const DeviceTraits& traits) {
  return std::max<Index>(traits.tile_bytes / shape.scalar_bytes, 4);
}

Extents widest(const TtmShape& shape) {
  Extents extents = shape.large;
  for (const int k : shape.modes) extents[k] = std::max(extents[k], shape.small[k]);
  return extents;
}

/// The contiguous entries at the start of a tile, in the modes faster than `stop`.
Index run_length(const Extents& tile, const Extents& strides, const Modes& layout, int stop = -1) {
  Index run = 1;
  for (const int k : layout) {
    if (k == stop || (tile[k] > 1 && strides[k] != run)) break;
    run *= tile[k];
  }
  return run;
}

/// What a tile aims at if it has the choice. It then shares the second-level cache with the next
/// tile, which is being prefetched.
Index preferred_entries(const TtmShape& shape, const DeviceTraits& traits) {
  return tile_capacity(shape, traits) / 4;
}

/// How much of a single contracted mode a tile takes: few rows when they lie far apart, so that
/// each is a long run, but enough to pay for adding to the result, and no more than keeps its part
/// of the matrix in the cache.
Index chunk_length(const TtmShape& shape, const DeviceTraits& traits) {
  const int k = shape.modes[0];
  const Index capacity = tile_capacity(shape, traits);
  const Index stride = std::max<Index>(std::abs(shape.strides[k]), 1);
  const Index fewest = std::min<Index>((shape.small[k] > 32 ? 4 : 1) * shortest_run, capacity / 4);

  const Index limit = std::clamp<Index>(std::max(preferred_entries(shape, traits) / stride, fewest),
                                        1, longest_run);
  return ceil_div(shape.large[k], ceil_div(shape.large[k], limit));
}

struct Tiles {
  Extents large;
  Extents small;
};

Tiles choose_tiles(const TtmShape& shape, const DeviceTraits& traits, const Modes& layout) {
  Tiles tiles{shape.large, shape.small};
  const Index capacity = tile_capacity(shape, traits);
  bool shares_chunks = false;
  if (shape.modes.size() == 1) {
    const int k = shape.modes[0];
    tiles.large[k] = chunk_length(shape, traits);
    const Index most = std::min<Index>(256, capacity);
    tiles.small[k] = ceil_div(shape.small[k], ceil_div(shape.small[k], most));
    shares_chunks = ceil_div(shape.large[k], tiles.large[k]) >=
                    std::max(fewest_chunks_to_share, Index{traits.workers});
  }
  Extents bound = shape.large;
  for (const int k : shape.modes) bound[k] = std::max(tiles.large[k], tiles.small[k]);
  const auto tile_of = [&](Index entries) {
    Extents tile = tile_extents(bound, layout, entries, shape.modes);
    for (const int k : shape.modes) tile[k] = tiles.large[k];
    return tile;
  };
  // Runs shorter than a page stream badly, which costs more than leaving the cache.
  const Index wanted_run =
      std::min(4096 / shape.scalar_bytes, run_length(tile_of(capacity), shape.strides, layout));
  Index entries = preferred_entries(shape, traits);
  while (run_length(tile_of(entries), shape.strides, layout) < wanted_run * 3 / 4 &&
         entries < capacity)
    entries = std::min(2 * entries, capacity);
  // A small tensor gets smaller tiles, so that every worker has an equal number of them.
  const Index rounds = ceil_div(product(bound), entries * traits.workers);
  if (rounds <= 4 && !shares_chunks) {
    const Index share = ceil_div(product(bound), 4 * rounds * traits.workers);
    entries = std::min(entries, std::max<Index>(share, 4096));
  }
  tiles.large = tile_of(entries);
  for (const int k : complement(shape.modes, count(layout))) tiles.small[k] = tiles.large[k];
  return tiles;
}

/// Arithmetic cycles for one tile, contracted from its larger side in this order.
double tile_cycles(const TtmShape& shape, const DeviceTraits& traits, const Modes& layout,
                   const Tiles& tiles, const Modes& order) {
  Extents extents = tiles.large;
  Extents strides = shape.strides;
  double cycles = 0;
  for (const int k : order) {
    const Index in = (shape.expanding ? tiles.small : tiles.large)[k];
    const Index out = (shape.expanding ? tiles.large : tiles.small)[k];
    const StepCost cost(run_length(extents, strides, layout, k), in, out, traits.lanes);
    cycles += real(product(extents) / extents[k]) * cost.best();
    extents[k] = tiles.small[k];
    strides = dense_strides(extents, layout);
  }
  return cycles;
}

struct CostedPass {
  Tiles tiles;
  Modes order;
  double cycles;  ///< for the whole pass
};

CostedPass evaluate(const TtmShape& shape, const DeviceTraits& traits, const Modes& layout) {
  CostedPass best{choose_tiles(shape, traits, layout), {}, 0};
  Modes slowest_first;
  std::copy_if(layout.rbegin(), layout.rend(), std::back_inserter(slowest_first),
               [&](int k) { return contains(shape.modes, k); });
  for (const Modes& order :
       {slowest_first, cheapest_order(shape.large, shape.small, slowest_first)}) {
    const double cycles = tile_cycles(shape, traits, layout, best.tiles, order);
    if (best.order.empty() || cycles < best.cycles) {
      best.order = order;
      best.cycles = cycles;
    }
  }
  double tile_count = real(product(shape.large)) / real(product(best.tiles.large));
  for (const int k : shape.modes) tile_count *= real(shape.small[k]) / real(best.tiles.small[k]);

  // Short runs waste cache lines and DRAM pages, and many of them collide in the cache.
  const Index run = run_length(best.tiles.large, shape.strides, layout);
  const Index longest = run_length(shape.large, shape.strides, layout);
  const double waste = run == longest ? 1 : 1 + 1024 / real(run * shape.scalar_bytes);
  const double memory = real(product(shape.large) * shape.scalar_bytes) * cycles_per_byte * waste;
  const double arithmetic = best.cycles * tile_count;
  best.cycles = std::max(memory, arithmetic) + 0.3 * std::min(memory, arithmetic);
  return best;
}

/// The shape that is left for later passes once `group` is contracted.
TtmShape after(TtmShape shape, const Modes& group, const Modes& layout) {
  for (const int k : group) {
    shape.large[k] = shape.small[k];
    shape.modes.erase(std::find(shape.modes.begin(), shape.modes.end(), k));
  }
  shape.strides = dense_strides(shape.large, layout);
  return shape;
}

/// Fused modes are whole in a tile, so each is contracted in one running sum.
bool can_fuse(const Extents& lengths, Index capacity) {
  return saturating_product(lengths) <= capacity &&
         *std::max_element(lengths.begin(), lengths.end()) <= longest_run;
}

Modes best_first_group(const TtmShape& shape, const DeviceTraits& traits, const Modes& layout) {
  Modes fastest_first;
  std::copy_if(layout.begin(), layout.end(), std::back_inserter(fastest_first),
               [&](int k) { return contains(shape.modes, k); });
  const Extents bound = widest(shape);
  Modes best;
  double best_cycles = 0;
  for (const Modes& order :
       {fastest_first, cheapest_order(shape.large, shape.small, fastest_first)}) {
    TtmShape pass = shape;
    pass.modes.clear();
    for (const int k : order) {
      pass.modes.push_back(k);
      if (pass.modes.size() > 1 &&
          !can_fuse(select(bound, pass.modes), tile_capacity(shape, traits)))
        break;
      double cycles = evaluate(pass, traits, layout).cycles;
      const TtmShape rest = after(shape, pass.modes, layout);
      if (!rest.modes.empty()) {
        const Modes rest_order = cheapest_order(rest.large, rest.small, rest.modes);
        const double flop_cycles = 0.35 / real(traits.lanes);
        cycles += ttm_flops(rest.large, rest.small, rest_order) * flop_cycles +
                  1.5 * real(product(rest.large) * shape.scalar_bytes) * cycles_per_byte;
      }
      if (best.empty() || cycles < best_cycles) {
        best = pass.modes;
        best_cycles = cycles;
      }
    }
  }
  return best;
}

}  // namespace

Modes cheapest_order(const Extents& large, const Extents& small, Modes modes) {
  // Swapping two neighbours shows that the larger 1/small - 1/large goes first.
  const auto gain = [&](int k) { return 1 / real(small[k]) - 1 / real(large[k]); };
  std::stable_sort(modes.begin(), modes.end(), [&](int a, int b) { return gain(a) > gain(b); });
  return modes;
}

double ttm_flops(Extents large, const Extents& small, const Modes& order) {
  double flops = 0;
  for (const int k : order) {
    flops += 2 * real(saturating_product(large)) * real(small[k]);
    large[k] = small[k];
  }
  return flops;
}

std::vector<Modes> group_modes(TtmShape shape, const DeviceTraits& traits) {
  const Modes layout = layout_of(shape.strides);
  std::vector<Modes> groups;
  while (!shape.modes.empty()) {
    groups.push_back(shape.modes.size() == 1 ? shape.modes
                     : traits.team_kernels   ? team::first_group(shape, traits)
                                             : best_first_group(shape, traits, layout));
    shape = after(shape, groups.back(), layout);
  }
  return groups;
}

StagePlan plan_stage(const TtmShape& shape, const DeviceTraits& traits) {
  if (traits.team_kernels) return team::plan_stage(shape, traits);
  StagePlan plan;
  plan.layout = layout_of(shape.strides);
  const CostedPass chosen = evaluate(shape, traits, plan.layout);
  plan.steps = chosen.order;
  plan.in_tile = chosen.tiles.large;
  plan.out_tile = chosen.tiles.small;
  if (shape.expanding) {
    std::reverse(plan.steps.begin(), plan.steps.end());
    std::swap(plan.in_tile, plan.out_tile);
  }
  Extents extents = plan.in_tile;
  for (int step = 0; step + 1 < count(plan.steps); ++step) {
    extents[plan.steps[step]] = plan.out_tile[plan.steps[step]];
    plan.scratch = std::max(plan.scratch, product(extents));
  }
  return plan;
}

}  // namespace pintuck::detail
