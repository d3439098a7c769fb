#pragma once

#include "pintuck/source/source.hpp"

namespace pintuck::detail {

template <class T>
struct Projection {
  Tensor<T> core;       ///< in the layout of the source, on every rank
  double squared_norm;  ///< of the source
};

/// The source times the transpose of each factor, in one pass. An absent factor skips its mode.
template <class T>
Projection<T> project(Source<T>& source, const std::vector<Tensor<T>>& factors);

/// Only the core, with no wait, unless `squared_norm` is given. It is written to the start of
/// `room`, if there is any.
template <class T>
Tensor<T> projected_core(Source<T>& source, const std::vector<Tensor<T>>& factors,
                         const Tensor<T>& room = {}, double* squared_norm = nullptr);

}  // namespace pintuck::detail
