#pragma once

#include "pintuck/source/spread.hpp"

namespace pintuck::detail {

/// Shrinks `core` from its far corner, in these modes. The slice that loses least for each number
/// saved goes, again and again, while no more than `allowed` is lost. Returns the squared norm that
/// went.
template <class T>
double drop_slices(Device<T>& device, Spread<T>& core, const Extents& shape, const Modes& modes,
                   double allowed);

}  // namespace pintuck::detail
