#pragma once

#include <array>
#include <vector>

#include "pintuck/kernels/host/prefetcher.hpp"

namespace pintuck::detail::host {

using PerMode = std::array<Index, max_loops>;

/// A block in which every entry counts times one number for each of its indices.
template <class T>
struct WeighedBlock {
  const T* data;
  PerMode extents;
  PerMode strides;
  std::array<const T*, max_loops> roots;  ///< null for a mode without any
};

/// `room` is kept from call to call.
template <class T>
double weighed_squares(const WeighedBlock<T>& x, const Modes& layout, std::vector<T>& room,
                       Prefetcher& prefetcher);

}  // namespace pintuck::detail::host
