#pragma once

// The trials that lead to a ratio. Nothing here touches a block.

#include "pintuck/codec/budget.hpp"

namespace pintuck::detail::codec {

struct TrialSize {
  double bytes;  ///< of the whole file
  bool is_exact;
};
using TrialCoder = std::function<TrialSize(const RatioTrial&)>;

/// Calls `code_all` until a trial fills the budget, or none can. `draw_a_sample` may return a coder
/// that foresees what that would give. It is dropped first, since a block may need all the memory.
void search_for_a_ratio(const Job& job, const Statistics& valid, const TrialCoder& code_all,
                        const std::function<TrialCoder()>& draw_a_sample);

/// At this RMSE, every block is a constant.
inline double widest_error(const Statistics& valid) {
  return std::min(2 * valid.deviation, std::numeric_limits<double>::max());
}

}  // namespace pintuck::detail::codec
