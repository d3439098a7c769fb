#pragma once

#include "pintuck/core/compensated_sum.hpp"
#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// Of data x and an approximation y, over the entries where neither is NaN.
struct Comparison {
  double squared_norm = 0;      ///< of scale x
  double squared_distance = 0;  ///< of scale (x - y)
  double max_distance = 0;      ///< unscaled
  Index nan_only_in_x = 0;
  Index nan_only_in_y = 0;
};

PINTUCK_HOST_DEVICE inline void add_pair(Comparison& sums, double x, double y, double scale) {
  if (std::isnan(x) || std::isnan(y)) {
    sums.nan_only_in_x += std::isnan(y) ? 0 : 1;
    sums.nan_only_in_y += std::isnan(x) ? 0 : 1;
    return;
  }
  const double error = scale * x - scale * y;
  const double distance = x > y ? x - y : y - x;
  sums.squared_norm += (scale * x) * (scale * x);
  sums.squared_distance += error * error;
  if (distance > sums.max_distance) sums.max_distance = distance;
}

/// Adds up the comparisons of many parts.
class ComparisonSum {
 public:
  PINTUCK_HOST_DEVICE void add(const Comparison& part) {
    norm_.add(part.squared_norm);
    distance_.add(part.squared_distance);
    if (part.max_distance > rest_.max_distance) rest_.max_distance = part.max_distance;
    rest_.nan_only_in_x += part.nan_only_in_x;
    rest_.nan_only_in_y += part.nan_only_in_y;
  }
  PINTUCK_HOST_DEVICE Comparison value() const {
    return {norm_.value(), distance_.value(), rest_.max_distance, rest_.nan_only_in_x,
            rest_.nan_only_in_y};
  }

 private:
  CompensatedSum norm_;
  CompensatedSum distance_;
  Comparison rest_;
};

}  // namespace pintuck::detail
