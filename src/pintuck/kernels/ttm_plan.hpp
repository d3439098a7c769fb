#pragma once

#include "pintuck/core/device.hpp"

namespace pintuck::detail {

/// A multi-TTM seen from its larger side, so that one planner serves projection and its mirror
/// image, reconstruction.
struct TtmShape {
  Extents large;
  Extents small;
  Extents strides;  ///< of the larger tensor
  Modes modes;      ///< the contracted ones
  bool expanding = false;
  Index scalar_bytes = 8;
};

/// With this many chunks of the contracted mode, workers can share that mode instead of the others.
inline constexpr Index fewest_chunks_to_share = 8;

/// The order that takes `modes` from the extents `large` to `small` in the fewest flops.
Modes cheapest_order(const Extents& large, const Extents& small, Modes modes);
double ttm_flops(Extents large, const Extents& small, const Modes& order);

/// Splits the modes into groups that are each contracted in one pass, the larger side's first.
std::vector<Modes> group_modes(TtmShape shape, const DeviceTraits& traits);

/// Tiles one pass over all of shape.modes.
StagePlan plan_stage(const TtmShape& shape, const DeviceTraits& traits);

}  // namespace pintuck::detail
