#pragma once

#include "pintuck/core/device.hpp"

namespace pintuck::detail {

/// Device::accurate_gram on the host: short blocks of rows in double, and their sum in long double.
template <class T>
HostMatrix gram_by_blocks(Device<T>& device, const Tensor<T>& a);

/// The upper triangle of a a^T, summed in double on the host.
HostMatrix widened_gram(Device<float>& device, const Tensor<float>& a);

}  // namespace pintuck::detail
