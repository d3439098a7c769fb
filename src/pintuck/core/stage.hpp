#pragma once

#include <vector>

#include "pintuck/core/tensor.hpp"

namespace pintuck::detail {

/// How one fused pass is tiled. Several modes are contracted together only when each is whole in
/// the tile; a single mode may be cut on both its input and its output side.
struct StagePlan {
  Modes steps;   ///< the contracted modes, in the order of contraction
  Modes layout;  ///< all modes, fastest first in the larger of input and output
  Extents in_tile;
  Extents out_tile;
  Index scratch = 0;  ///< entries in the largest tile between two steps
};

/// One fused pass: out (+)= in times a matrix in each mode of plan.steps, tile by tile.
template <class T>
struct Stage {
  StagePlan plan;
  Tensor<T> in;
  Tensor<T> out;
  std::vector<Tensor<T>> matrices;  ///< by mode, column-major, out extent by in extent
  Tensor<T> scratch;                ///< a column for each host worker
  bool accumulate = false;
  bool want_norm = false;
  /// For CPUs only: if there are any, the norm is that of the input weighed by these vectors.
  std::vector<Tensor<T>> roots = {};
  /// With too few tiles to keep all threads busy, the contracted mode is shared out instead, and
  /// each of the parts writes its own sum, `part_stride` apart.
  Index parts = 1;
  Index part_stride = 0;
};

}  // namespace pintuck::detail
