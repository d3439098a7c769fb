#pragma once

#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {

template <class T>
struct Truncation {
  TuckerData<T> result;  ///< still with the old error
  double loss;           ///< as a fraction of the input's squared norm
};

/// Spends `budget`, a fraction of the input's squared norm, on storing fewer numbers. The core is
/// rotated to its own HOSVD; then the slice that loses least for each number saved is dropped,
/// again and again. Ranks above `caps` are cut whatever it costs, and the modes `frozen` are left
/// alone. If the bases are `in_order` already, and within the caps, nothing is rotated.
template <class T>
Truncation<T> truncate_core(Device<T>& device, const TuckerData<T>& wide, double budget,
                            const Extents& caps, const Modes& frozen, bool in_order = false);

}  // namespace pintuck::detail
