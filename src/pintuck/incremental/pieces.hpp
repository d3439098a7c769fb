#pragma once

// The core of a history is a list of pieces, so that a new step moves no earlier one.

#include "pintuck/source/spread.hpp"

namespace pintuck::detail {

/// Some slices along time, which is the first mode. It is zero beyond its spatial ranks.
struct CorePiece {
  Spread<double> values;
  double unit = 1;  ///< multiplies them, and keeps their squares in range

  Index slices() const { return values.shape()[0]; }
};

/// Collective. One slice, of which each rank keeps a box.
CorePiece piece_of_a_step(Device<double>& device, Peers& peers, Spread<double> core, double unit);

/// Absent for one rank. No box splits time.
SharedTiling tiling_of_a_core(Peers& peers, const Extents& ranks);

/// Collective. The pieces one after another, in this unit and padded to this shape.
Spread<double> stacked(Device<double>& device, const std::vector<CorePiece>& pieces, double unit,
                       const Extents& shape, const SharedTiling& tiling);

}  // namespace pintuck::detail
