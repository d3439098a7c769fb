#pragma once

#include "pintuck/core/device.hpp"

namespace pintuck::detail {

/// A tensor with a name for each mode.
template <class T>
struct Labelled {
  Tensor<T> tensor;
  Modes labels;
};

/// c (+)= a b, summed over the labels that a and b share and c lacks; each other label is in c and
/// one operand. Operands that BLAS cannot read in place are packed one small tile at a time.
template <class T>
void contract(Device<T>& device, const Labelled<T>& a, const Labelled<T>& b, const Labelled<T>& c,
              bool accumulate = false);

/// The same, into a new dense tensor with these labels.
template <class T>
Tensor<T> contract(Device<T>& device, const Labelled<T>& a, const Labelled<T>& b,
                   const Modes& labels);

/// The sum of the products of the entries of two tensors of one shape.
template <class T>
double dot(Device<T>& device, const Tensor<T>& a, const Tensor<T>& b) {
  const Tensor<T> sum = device.allocate("pintuck::dot", {1, 1});
  const Modes labels = all_modes(a.order());
  contract<T>(device, {a, labels}, {b, labels}, {sum.permuted({}), {}});
  return device.to_host(sum)(0, 0);
}

template <class T>
Tensor<T> matrix_product(Device<T>& device, const Tensor<T>& a, const Tensor<T>& b) {
  return contract<T>(device, {a, {0, 2}}, {b, {2, 1}}, Modes{0, 1});
}

}  // namespace pintuck::detail
