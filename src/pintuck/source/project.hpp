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

/// Adds, or writes, what the block at `box` gives to that core. Returns the block's squared norm.
template <class T>
double project_block(Device<T>& device, const Box& box, const Tensor<T>& block,
                     const std::vector<Tensor<T>>& factors, const Tensor<T>& core, bool accumulate);

/// The rows of a basis of `modes` that belong to `box`, with one index for each mode.
template <class T>
Tensor<T> rows_in(const Tensor<T>& basis, const Extents& shape, const Modes& modes,
                  const Box& box) {
  Box part = box.select(modes);
  part.offsets.push_back(0);
  part.extents.push_back(basis.columns());
  return basis.split_rows(select(shape, modes)).block(part);
}

/// Writes the part of an approximation that starts at `offsets` into `out`.
template <class T>
using Expander = std::function<void(const Extents& offsets, const Tensor<T>& out)>;

/// Compares the source with an approximation of `stored` numbers, entry by entry, in one pass.
template <class T>
Comparison compare(Source<T>& source, const Expander<T>& expand, Index stored);

}  // namespace pintuck::detail
