#pragma once

#include "pintuck/kernels/host/prefetcher.hpp"

namespace pintuck::detail::host {

/// c(v, j) (+)= sum over k of a(v, k) b(k, j), repeated `batch` times. Vectors run along v, where a
/// has stride 1; b is broadcast and may have any strides. Nothing is packed.
template <class T>
struct SmallProduct {
  const T* a;
  const T* b;
  T* c;
  Index v_size, j_size, k_size;
  Index a_k;
  Index b_k, b_j;
  Index c_v, c_j;
  bool accumulate;
  bool want_norm;
  Index batch = 1;
  Index a_batch = 0, b_batch = 0, c_batch = 0;
};

/// Returns the sum of the squares of a if the product wants it.
template <class T>
double multiply(const SmallProduct<T>& product, Prefetcher& prefetcher);

/// The sum of squares of the x side of a loop nest.
template <class T>
double squared_norm(const T* x, const LoopNest& nest, Prefetcher& prefetcher);

/// Scalars in a vector register, in the instruction set the kernels were compiled for.
template <class T>
Index vector_lanes();

}  // namespace pintuck::detail::host
