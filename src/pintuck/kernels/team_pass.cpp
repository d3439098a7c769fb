#include "pintuck/kernels/team_pass.hpp"

#include <array>

#include "pintuck/core/raw_access.hpp"
#include "pintuck/core/rounding.hpp"

namespace pintuck::detail::team {
namespace {

constexpr Index warp = 32;
/// Enough for each thread of a team to take a block or two.
constexpr Index wanted_fibers = 1024;

Index row_pitch(int register_rows, Index scalar_bytes) {
  return ceil_div(register_rows * scalar_bytes, row_alignment) * row_alignment / scalar_bytes;
}

Index matrix_entries(Index in, Index out, int register_rows, Index scalar_bytes) {
  return in * ceil_div(out, register_rows) * row_pitch(register_rows, scalar_bytes);
}

/// The choice with the fewest instructions, padding included. A host has the kernel for one only.
int choose_register_rows(Extents tile, const Extents& out_tile, const Modes& steps,
                         const DeviceTraits& traits) {
#define PINTUCK_LISTED(ROWS) ROWS,
  constexpr std::array choices{PINTUCK_FOR_EACH_REGISTER_ROWS(PINTUCK_LISTED)};
#undef PINTUCK_LISTED
  if (traits.host_memory) return choices[0];
  std::array<Index, choices.size()> costs{};
  for (const int k : steps) {
    for (int i = 0; i < count(choices); ++i) {
      constexpr Index for_loading_an_entry = 4;
      costs[i] +=
          product(tile) * ceil_div(out_tile[k], choices[i]) * (choices[i] + for_loading_an_entry);
    }
    tile[k] = out_tile[k];
  }
  return choices[std::min_element(costs.begin(), costs.end()) - costs.begin()];
}

/// The matrices, and two buffers that take turns between the steps, without padding.
Index scratch_entries(const StagePlan& plan, const TtmShape& shape, const DeviceTraits& traits) {
  const int rows = choose_register_rows(plan.in_tile, plan.out_tile, plan.steps, traits);
  Extents tile = plan.in_tile;
  std::array<Index, 2> buffers{};
  Index matrices = 0;
  for (int step = 0; step < count(plan.steps); ++step) {
    const int k = plan.steps[step];
    matrices += matrix_entries(tile[k], plan.out_tile[k], rows, shape.scalar_bytes);
    tile[k] = plan.out_tile[k];
    if (step + 1 < count(plan.steps))
      buffers[step % 2] = std::max(buffers[step % 2], product(tile));
  }
  return matrices + buffers[0] + buffers[1];
}

/// A tile of about `free` entries in the modes that are not contracted. The larger side's slowest
/// mode is contracted next to global memory, where threads then run along the fastest.
StagePlan tile_with(const TtmShape& shape, Index free) {
  StagePlan plan{{}, layout_of(shape.strides), shape.large, shape.small};
  int long_modes = count(shape.modes);
  for (const int k : plan.layout) {
    if (contains(shape.modes, k)) {
      plan.steps.insert(plan.steps.begin(), k);
      continue;
    }
    const Index n = shape.large[k];
    const Index most = long_modes < most_tile_modes ? std::min(n, free) : 1;
    plan.in_tile[k] = plan.out_tile[k] = ceil_div(n, ceil_div(n, most));
    free = most < n ? 1 : free / n;
    long_modes += most > 1 ? 1 : 0;
  }
  if (shape.expanding) {
    std::reverse(plan.steps.begin(), plan.steps.end());
    std::swap(plan.in_tile, plan.out_tile);
  }
  return plan;
}

bool fits(const TtmShape& shape, Index free, const DeviceTraits& traits) {
  const Index capacity = traits.tile_bytes / shape.scalar_bytes;
  const StagePlan plan = tile_with(shape, free);
  for (const int k : shape.modes) {
    if (std::max(shape.large[k], shape.small[k]) > longest_run) return false;
  }
  return scratch_entries(plan, shape, traits) <= capacity;
}

/// The entries that a tile needs in the modes faster than all contracted ones, to coalesce.
Index least_free(const TtmShape& shape) {
  Index run = 1;
  for (const int k : layout_of(shape.strides)) {
    if (contains(shape.modes, k)) break;
    run *= shape.large[k];
  }
  return std::min(run, warp);
}

Step step_between(const Extents& tile, const Modes& layout, int mode, const Extents& from,
                  const Extents& to, Index scalar_bytes) {
  LoopNest nest;
  for (const int k : layout) {
    if (k != mode) nest.add(tile[k], from[k] * scalar_bytes, to[k] * scalar_bytes);
  }
  nest.pad(1);
  Step step{};
  for (; step.depth < nest.depth; ++step.depth) {
    const int level = step.depth;
    const auto beyond_the_last = [&](const Index* strides) {
      return strides[level] - (level > 0 ? strides[level - 1] * nest.extent[level - 1] : 0);
    };
    step.levels[level] = {Divisor::by(level > 0 ? nest.extent[level - 1] : 1),
                          beyond_the_last(nest.x_stride), beyond_the_last(nest.y_stride)};
  }
  step.fibers = static_cast<int>(nest.size);
  step.from_stride = from[mode] * scalar_bytes;
  step.to_stride = to[mode] * scalar_bytes;
  return step;
}

/// Where the first warps of a step store an entry each, in entries of scratch memory.
Extents store_offsets(const Step& step, Index scalar_bytes) {
  Extents offsets(std::min<Index>(step.fibers, 4 * warp));
  for (int fiber = 0; fiber < count(offsets); ++fiber) {
    std::uint32_t rest = fiber;
    for (int level = 0; level < step.depth; ++level)
      offsets[fiber] += (rest /= step.levels[level].faster.value) * step.levels[level].to_stride;
    offsets[fiber] /= scalar_bytes;
  }
  return offsets;
}

/// The padding with which those stores take the fewest cycles, from their offsets with none and
/// with one entry of it.
Index best_padding(const Extents& plain, const Extents& padded, Index most, Index scalar_bytes) {
  const Index last_bank = 4 * warp / scalar_bytes - 1;
  std::pair<Index, Index> best{std::numeric_limits<Index>::max(), 0};
  for (Index pad = 0; pad <= std::min(most, last_bank); ++pad) {
    Index cycles = 0;
    for (Index first = 0; first < count(plain); first += warp) {
      std::array<std::uint8_t, warp> wanted{};
      for (Index i = first; i < std::min<Index>(count(plain), first + warp); ++i)
        ++wanted[(plain[i] + pad * (padded[i] - plain[i])) & last_bank];
      cycles += *std::max_element(wanted.begin(), wanted.end());
    }
    best = std::min(best, {cycles, pad});
  }
  return best.second;
}

/// For a stage whose tiles are all of one size. A step leaves the next one's mode slowest in
/// scratch memory, so that reading is free of conflicts, and pads that mode's stride for writing.
template <class T>
Pass<T> even_pass(const Stage<T>& stage, const DeviceTraits& traits) {
  const StagePlan& plan = stage.plan;
  const int first_mode = plan.steps[0];
  Pass<T> pass{};
  pass.step_count = count(plan.steps);
  pass.register_rows = choose_register_rows(plan.in_tile, plan.out_tile, plan.steps, traits);
  pass.in = RawAccess::address(stage.in);
  pass.out = RawAccess::address(stage.out);
  for (const int k : plan.layout) {
    if (contains(plan.steps, k)) continue;
    const Index n = plan.in_tile[k];
    pass.tiles.add(stage.in.extents[k] / n, n * stage.in.strides[k], n * stage.out.strides[k]);
  }
  pass.tiles.pad(1);
  pass.in_extent = stage.in.extents[first_mode];
  pass.out_extent = stage.out.extents[first_mode];
  pass.chunks = static_cast<int>(ceil_div(pass.in_extent, plan.in_tile[first_mode]));
  pass.bands = static_cast<int>(ceil_div(pass.out_extent, plan.out_tile[first_mode]));
  pass.parts = static_cast<int>(stage.parts);
  pass.part_stride = stage.part_stride;
  pass.accumulate = stage.accumulate;

  Extents tile = plan.in_tile;
  Extents from = stage.in.strides;
  std::array<Index, 2> buffers{};
  Index used = 0;
  for (int s = 0; s < pass.step_count; ++s) {
    const int k = plan.steps[s];
    const Index in = std::exchange(tile[k], plan.out_tile[k]);
    Extents to = stage.out.strides;
    if (s + 1 < pass.step_count) {
      const int next = plan.steps[s + 1];
      Modes layout = plan.layout;
      layout.erase(std::find(layout.begin(), layout.end(), next));
      to = dense_strides(tile, concatenate(layout, {next}));
      const auto offsets = [&](Index pad) {
        Extents strides = to;
        strides[next] += pad;
        return store_offsets(step_between(tile, plan.layout, k, from, strides, sizeof(T)),
                             sizeof(T));
      };
      const Index room = traits.tile_bytes / Index{16 * sizeof(T)} / tile[next];
      to[next] += best_padding(offsets(0), offsets(1), room, sizeof(T));
      buffers[s % 2] = std::max(buffers[s % 2], to[next] * tile[next]);
    }
    Step& step = pass.steps[s] = step_between(tile, plan.layout, k, from, to, sizeof(T));
    step.blocks = Divisor::by(ceil_div(step.fibers, register_fibers(pass.register_rows)));
    step.in = static_cast<int>(in);
    step.out = static_cast<int>(tile[k]);
    step.lead = stage.matrices[k].strides[1];
    step.scratch_matrix = static_cast<int>(used);
    used += matrix_entries(in, tile[k], pass.register_rows, sizeof(T));
    pass.matrices[s] = RawAccess::address(stage.matrices[k]);
    from = to;
  }
  for (int s = 0; s < pass.step_count; ++s)
    pass.steps[s].scratch_result = static_cast<int>(used + s % 2 * buffers[0]);
  pass.scratch_entries = static_cast<int>(used + buffers[0] + buffers[1]);
  return pass;
}

}  // namespace

bool suits_blas(const TtmShape& shape, int mode) {
  // Beyond this rank, the tensor cores gain more than a second pass for the norm costs.
  constexpr Index highest_fused_rank = 16;
  return std::min(shape.small[mode], shape.large[mode]) > highest_fused_rank;
}

Modes first_group(const TtmShape& shape, const DeviceTraits& traits) {
  const auto kept = [&](const Modes& modes) {
    return static_cast<double>(product(select(shape.small, modes))) /
           static_cast<double>(product(select(shape.large, modes)));
  };
  Modes slowest_first;
  TtmShape fused = shape;
  fused.modes.clear();
  bool growing = true;
  for (const int k : layout_of(shape.strides)) {
    if (!contains(shape.modes, k)) continue;
    slowest_first.insert(slowest_first.begin(), k);
    if (!growing) continue;
    fused.modes.push_back(k);
    growing = count(fused.modes) == 1 ||
              (count(fused.modes) <= most_steps && fits(fused, least_free(fused), traits));
    if (!growing) fused.modes.pop_back();
  }
  // Threads cannot run along a mode that is contracted alone, so the fastest one waits.
  const Modes order = cheapest_order(shape.large, shape.small, slowest_first);
  const bool waits = count(order) > 1 && shape.strides[order[0]] == 1 &&
                     kept({order[1]}) <= 2 * kept({order[0]}) && kept({order[1]}) < 1;
  const Modes alone{order[waits ? 1 : 0]};
  return count(fused.modes) > 1 && !suits_blas(shape, alone[0]) &&
                 kept(fused.modes) <= 2 * kept(alone)
             ? fused.modes
             : alone;
}

StagePlan plan_stage(const TtmShape& shape, const DeviceTraits& traits) {
  if (count(shape.modes) > 1) {
    const Index fibers =
        product(select(shape.large, shape.modes)) /
        shape.large[tile_with(shape, 1).steps[shape.expanding ? count(shape.modes) - 1 : 0]];
    Index free = std::max(wanted_fibers / fibers, least_free(shape));
    while (free > 1 && !fits(shape, free, traits)) free -= ceil_div(free, 8);
    return tile_with(shape, free);
  }
  const int k = shape.modes[0];
  StagePlan plan = tile_with(shape, wanted_fibers / 2);
  const Index capacity = traits.tile_bytes / shape.scalar_bytes;
  const auto evenly = [](Index n, Index most) { return ceil_div(n, ceil_div(n, most)); };
  const Index in = plan.in_tile[k];
  const Index out = plan.out_tile[k];
  plan.out_tile[k] = std::min(out, warp);
  plan.in_tile[k] = 1;
  const Index column = scratch_entries(plan, shape, traits);
  plan.in_tile[k] = evenly(in, std::clamp(capacity / column, 2 * shortest_run, longest_run));
  const Index bands = std::clamp<Index>(capacity / (2 * warp * plan.in_tile[k]), 1, 16);
  plan.out_tile[k] = std::min(out, bands * warp);
  return plan;
}

template <class T>
std::vector<Pass<T>> passes_of(const Stage<T>& stage, const DeviceTraits& traits) {
  for (const int k : complement(stage.plan.steps, stage.in.order())) {
    const Index rest = stage.in.extents[k] % stage.plan.in_tile[k];
    if (rest == 0) continue;
    const auto part = [&](Index begin, Index length) {
      Stage<T> cut = stage;
      cut.in = stage.in.slice(k, begin, length);
      cut.out = stage.out.slice(k, begin, length);
      cut.plan.in_tile[k] = cut.plan.out_tile[k] = std::min(length, stage.plan.in_tile[k]);
      return even_pass(cut, traits);
    };
    return {part(0, stage.in.extents[k] - rest), part(stage.in.extents[k] - rest, rest)};
  }
  return {even_pass(stage, traits)};
}

template std::vector<Pass<float>> passes_of(const Stage<float>&, const DeviceTraits&);
template std::vector<Pass<double>> passes_of(const Stage<double>&, const DeviceTraits&);

}  // namespace pintuck::detail::team
