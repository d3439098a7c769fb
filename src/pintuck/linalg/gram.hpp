#pragma once

#include "pintuck/core/device.hpp"

namespace pintuck::detail {

/// Device::accurate_gram on the host: short blocks of rows in double, and their sum in long double.
template <class T>
HostMatrix gram_by_blocks(Device<T>& device, const Tensor<T>& a);

/// Device::add_gram from matrix products, a tile at a time. Floats are widened on the host.
template <class T>
double add_gram_by_products(Device<T>& device, const Tensor<T>& x, const Modes& modes,
                            bool in_double, HostMatrix& upper);

}  // namespace pintuck::detail
