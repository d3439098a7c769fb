#pragma once

#include "pintuck/core/device.hpp"

namespace pintuck::detail {

struct TtmFlags {
  bool accumulate = false;
  bool want_norm = false;
};

/// out (+)= x times matrices[k] along each mode k, reading x once. A matrix is out extent by in
/// extent, with any strides; an absent one skips its mode. Returns the squared norm of x if wanted.
template <class T>
double multi_ttm(Device<T>& device, const Tensor<T>& x, const std::vector<Tensor<T>>& matrices,
                 const Tensor<T>& out, TtmFlags flags = {});

/// The same with no wait. The squared norm goes to `norm`, if that is given; with `roots`, it is
/// that of x weighed by them.
template <class T>
void start_multi_ttm(Device<T>& device, const Tensor<T>& x, const std::vector<Tensor<T>>& matrices,
                     const Tensor<T>& out, bool accumulate, const PendingSums* norm,
                     const std::vector<Tensor<T>>& roots = {});

/// The same, into a new tensor with the layout of x.
template <class T>
Tensor<T> multi_ttm(Device<T>& device, const Tensor<T>& x, const std::vector<Tensor<T>>& matrices) {
  Extents extents = x.extents;
  for (int k = 0; k < x.order(); ++k) {
    if (!matrices[k].absent()) extents[k] = matrices[k].rows();
  }
  Tensor<T> out = device.allocate("pintuck::ttm_result", extents, x.layout());
  multi_ttm(device, x, matrices, out);
  return out;
}

template <class T>
Tensor<T> ttm(Device<T>& device, const Tensor<T>& x, int mode, const Tensor<T>& matrix) {
  std::vector<Tensor<T>> matrices(x.order());
  matrices[mode] = matrix;
  return multi_ttm(device, x, matrices);
}

/// Adds, or writes, what the block at `box` of a tensor gives to the tensor times the transpose of
/// each factor. `norm` and `roots`, which span the whole tensor, are as above.
template <class T>
void project_block(Device<T>& device, const Box& box, const Tensor<T>& block,
                   const std::vector<Tensor<T>>& factors, const Tensor<T>& core, bool accumulate,
                   const PendingSums* norm, const std::vector<Tensor<T>>& roots = {});

}  // namespace pintuck::detail
