#pragma once

#include "pintuck/core/device.hpp"

namespace pintuck::detail {

/// out (+)= the sum of part(begin, length, to) over both halves of `length` terms. The halves are
/// summed on their own, so that the rounding of a very long sum grows only with its logarithm.
template <class T, class Part>
void sum_in_halves(Device<T>& device, Index length, const Tensor<T>& out, bool accumulate,
                   const Part& part) {
  const Tensor<T> half = device.allocate("pintuck::half_sum", out.extents, out.layout());
  part(0, length / 2, accumulate ? half : out);
  if (accumulate) device.combine(Combine::add, 1, half, out);
  part(length / 2, length - length / 2, half);
  device.combine(Combine::add, 1, half, out);
}

}  // namespace pintuck::detail
