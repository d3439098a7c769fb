#pragma once

#include "pintuck/codec/block/values.hpp"

namespace pintuck::detail::codec {

/// The block times its scale, less `mean`. Holes get values that join their surroundings smoothly,
/// and so cost few bits.
template <class T>
Tensor<T> centred(Workspace<T>& work, const Block<T>& block, T mean);

}  // namespace pintuck::detail::codec
