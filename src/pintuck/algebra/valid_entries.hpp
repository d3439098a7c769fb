#pragma once

// Sums over the valid entries of a masked decomposition. Each expands it, a panel at a time, and
// adds up on the host in double. Ranks that share a core share the pass.

#include "pintuck/algebra/algebra.hpp"

namespace pintuck::detail {

template <class T, template <class> class Data>
double valid_norm(Device<T>& device, Data<T> t);

template <class T, template <class> class Data>
double valid_inner(Device<T>& device, const Data<T>& a, const Data<T>& b, const Mask& mask);

/// Each row weighs the plain entries of its mode. Where no entry counts, the result is masked, and
/// takes its value from `filled`, the same statistic of all entries.
template <class T, template <class> class Data>
Data<T> reduced_over_valid_entries(Device<T>& device, const Data<T>& t, Statistic statistic,
                                   const Modes& modes, const Weights& rows, const Data<T>& filled);

}  // namespace pintuck::detail
