#pragma once

#include "pintuck/source/source.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {

struct TruncationGoal {
  double budget;  ///< a fraction of the input's squared norm
  Extents caps;   ///< ranks above them are cut whatever it costs
  Modes frozen = {};
  /// Modes whose vectors are known well enough to be dropped from the end, with no rotation.
  Modes in_order = {};
  /// The caller finds the true error, so a loss may come from a difference of norms.
  bool is_checked = false;
  /// As in a RankChoice. Only with none is the result the same in all coordinates of the core.
  double unresolved = usually_unresolved;
};

template <class T>
struct Truncation {
  TuckerData<T> result;  ///< still with the old error
  double loss;           ///< as a fraction of the input's squared norm
};

/// Spends the budget on storing fewer numbers. In rounds, the modes are rotated to their singular
/// vectors and cut to a little above their final ranks. Then the slice that loses least for each
/// number saved is dropped, again and again.
template <class T>
Truncation<T> truncate_core(Device<T>& device, const TuckerData<T>& wide,
                            const TruncationGoal& goal);

/// The same on a tensor itself, which is read where it lies. Ranks may end with different results.
template <class T>
Truncation<T> truncate_tensor(Source<T>& source, const TruncationGoal& goal);

}  // namespace pintuck::detail
