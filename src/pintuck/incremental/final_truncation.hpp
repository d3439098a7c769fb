#pragma once

#include "pintuck/incremental/state.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {

/// Collective. Spends what is left of the tolerance, and proves a bound against all steps, with
/// room for rounding the result to floats if the steps were such. It shares no array with the
/// state, whose open pieces must be merged.
TuckerData<double> final_truncation(Device<double>& device, Peers& peers, const HistoryState& state,
                                    double tolerance);

}  // namespace pintuck::detail
