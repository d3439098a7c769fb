#pragma once

#include "pintuck/core/device.hpp"

namespace pintuck::detail {

/// Device::accurate_gram on a CPU: short blocks of rows in double, and their sum in long double.
template <class T>
HostMatrix gram_by_blocks(Device<T>& device, const Tensor<T>& a);

/// Of the tiles in which a team device takes an unfolding of this many rows.
inline Index gram_tile_columns(const DeviceTraits& traits, Index rows) {
  return std::max(std::min<Index>(rows, 1024), traits.slab_bytes / (Index{sizeof(double)} * rows));
}

/// On a team device, with no wait: adds A A^T to `sum`, for the unfolding A of x along `modes`. An
/// absent sum is made. Floats are widened first. In short runs, it is right to a double's precision
/// at any length.
template <class T>
void add_gram_on_device(Device<T>& device, const Tensor<T>& x, const Modes& modes,
                        Tensor<double>& sum, bool in_short_runs = false);

/// Device::add_gram and Device::accurate_gram from that.
template <class T>
double add_gram_by_products(Device<T>& device, const Tensor<T>& x, const Modes& modes,
                            HostMatrix& upper);
template <class T>
HostMatrix accurate_gram_by_products(Device<T>& device, const Tensor<T>& a);

}  // namespace pintuck::detail
