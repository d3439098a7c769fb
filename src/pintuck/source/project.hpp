#pragma once

#include "pintuck/source/source.hpp"
#include "pintuck/source/spread.hpp"

namespace pintuck::detail {

template <class T>
struct Projection {
  Spread<T> core;       ///< in the layout of the source; a small one is whole on every rank
  double squared_norm;  ///< of the source
};

/// The source times the transpose of each factor, in one pass. An absent factor skips its mode.
template <class T>
Projection<T> project(Source<T>& source, const std::vector<Tensor<T>>& factors);

/// Only the core, with no wait, unless `squared_norm` is given. On one rank it is written to the
/// start of `room`, if there is any.
template <class T>
Spread<T> projected_core(Source<T>& source, const std::vector<Tensor<T>>& factors,
                         const Tensor<T>& room = {}, double* squared_norm = nullptr);

/// x times a matrix in each mode, as `multi_ttm` takes them, in memory of its own.
template <class T>
Spread<T> multi_ttm(Device<T>& device, const Spread<T>& x, std::vector<Tensor<T>> matrices);

template <class T>
Spread<T> ttm(Device<T>& device, const Spread<T>& x, int mode, const Tensor<T>& matrix) {
  std::vector<Tensor<T>> matrices(x.local.order());
  matrices[mode] = matrix;
  return multi_ttm(device, x, matrices);
}

}  // namespace pintuck::detail
