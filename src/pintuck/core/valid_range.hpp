#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

namespace pintuck::detail {

/// Readers take a value outside it for missing.
struct ValidRange {
  double low = -HUGE_VAL;
  double high = HUGE_VAL;

  /// The part that finite floats or doubles reach.
  ValidRange within(bool float32) const {
    const double largest =
        float32 ? std::numeric_limits<float>::max() : std::numeric_limits<double>::max();
    return {std::clamp(low, -largest, largest), std::clamp(high, -largest, largest)};
  }
};

}  // namespace pintuck::detail
