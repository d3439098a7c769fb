#pragma once

#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {

/// Collective. Multiplies each slice along the first mode by its size, of which the largest is 1.
/// Returns how far rounding can move each, over its size, if the arrays are then stored with this
/// precision and this least number. That stays small however the sizes differ.
std::vector<double> restore_step_sizes(Device<double>& device, TuckerData<double>& t,
                                       const std::vector<double>& sizes, double epsilon,
                                       double least_in_the_factor);

}  // namespace pintuck::detail
