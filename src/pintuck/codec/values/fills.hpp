#pragma once

// Values that nobody has declared, and that are better kept as they are.

#include "pintuck/codec/block/block.hpp"
#include "pintuck/prepare/extremes.hpp"

namespace pintuck::detail::codec {

/// An end of the range that many entries hold often means something, such as no rain or no ice.
inline bool is_a_plateau(Index times, Index valid) {
  return times > 1 && times >= ceil_div(valid, 100);
}

/// Those ends of a survey's range that may be fills. The survey knows only two values at each end,
/// so the range of the others may turn out wider.
inline Extremes::Outliers likely_fills(const BlockSurvey& all) {
  // Of only two values, neither is odd unless it is huge.
  if (!(all.low.next < -all.high.value) &&
      (std::isinf(all.low.next) || std::max(-all.rest.low, all.rest.high) < Extremes::huge))
    return {};
  Extremes extremes;
  extremes.add_value(all.low.value, all.low.times);
  extremes.add_value(-all.high.value, all.high.times);
  extremes.add_value(all.low.next, 0);
  extremes.add_value(-all.high.next, 0);
  return extremes.outliers();
}

}  // namespace pintuck::detail::codec
