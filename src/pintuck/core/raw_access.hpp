#pragma once

#include "pintuck/core/tensor.hpp"

namespace pintuck::detail {

/// The one way to a raw address. Only kernels, GPU-aware MPI and the public accessors use it.
struct RawAccess {
  template <class T>
  static T* address(const Tensor<T>& tensor) {
    return tensor.data.address_;
  }
};

}  // namespace pintuck::detail
