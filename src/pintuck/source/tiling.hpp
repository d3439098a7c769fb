#pragma once

#include <memory>

#include "pintuck/core/box.hpp"
#include "pintuck/source/peers.hpp"

namespace pintuck::detail {

/// Which rank holds which box of a tensor. It is the same on all ranks, and a box may be empty.
struct Tiling {
  Peers* peers;  ///< outlives whatever has this tiling
  Extents shape;
  Modes layout;  ///< in which the boxes travel
  std::vector<Box> boxes;

  const Box& mine() const { return boxes[peers->rank()]; }
  /// The most that a box takes of each mode.
  Extents widest() const;
  /// Whether some box holds only a part of this mode's fibers.
  bool splits(int mode) const;
  /// Whether a sum of so many entries on all ranks is quicker than messages between all boxes.
  bool suits_a_sum(Index entries) const;
  /// With every box spanning the mode, which gets this length. Boxes that split it then overlap.
  Tiling spanning(int mode, Index length) const;
};

using SharedTiling = std::shared_ptr<const Tiling>;

/// Boxes of like size that span the modes `whole`, and if that costs little also those of
/// `better_whole`. A small tensor goes to fewer ranks.
Tiling balanced_tiling(Peers& peers, const Extents& shape, const Modes& layout,
                       const Modes& whole = {}, const Modes& better_whole = {});

/// Collective.
std::vector<Box> boxes_of_all(Peers& peers, const Box& mine);

/// The least box that holds them all. It is empty if they are.
Box hull_of(const std::vector<Box>& boxes, int order);

}  // namespace pintuck::detail
