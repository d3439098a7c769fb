#pragma once

#include <cmath>
#include <vector>

#include "pintuck/core/host_device.hpp"

namespace pintuck::detail {

/// Kahan's sum. The error estimate is a difference of norms, so their rounding must not grow with
/// the size of the tensor. One sum fills a cache line, as threads hold neighbouring ones.
class alignas(64) CompensatedSum {
 public:
  PINTUCK_HOST_DEVICE void add(double term) {
    const double corrected = term - lost_;
    const double sum = sum_ + corrected;
    // An infinite sum stays one, and does not turn into NaN.
    lost_ = sum < HUGE_VAL ? (sum - sum_) - corrected : 0;
    sum_ = sum;
  }
  PINTUCK_HOST_DEVICE double value() const { return sum_; }

  static double total(const std::vector<CompensatedSum>& sums) {
    CompensatedSum all;
    for (const CompensatedSum& sum : sums) all.add(sum.value());
    return all.value();
  }

 private:
  double sum_ = 0;
  double lost_ = 0;
};

}  // namespace pintuck::detail
