#pragma once

// A tensor in memory of which each rank holds one box. Every function here is collective.

#include "pintuck/core/device.hpp"
#include "pintuck/source/tiling.hpp"

namespace pintuck::detail {

/// Without a tiling, every rank that has it holds all of it, and no function sends anything.
template <class T>
struct Spread {
  Tensor<T> local;
  SharedTiling tiling = {};

  const Extents& shape() const { return tiling ? tiling->shape : local.extents; }
  Box box() const { return tiling ? tiling->mine() : Box::whole(local.extents); }
  /// Those whose boxes make it up.
  Peers& peers() const { return tiling ? *tiling->peers : Peers::alone(); }
  /// The entries inside a box, counted from its corner, with no copy.
  Spread block(const Box& part) const;
};

/// Dense in the layout. An empty box takes no memory.
template <class T>
Tensor<T> allocate_box(Device<T>& device, const char* label, const Extents& extents,
                       const Modes& layout);

/// Gives each rank the box that it wants, dense in the tiling's layout. Those may overlap. With
/// `adds`, the boxes of the tiling overlap too, and hold terms of a sum.
template <class T>
Tensor<T> moved(Device<T>& device, const Spread<T>& x, const std::vector<Box>& wanted,
                bool adds = false);

template <class T>
Spread<T> retiled(Device<T>& device, const Spread<T>& x, Tiling tiling, bool adds = false) {
  Tensor<T> local = moved(device, x, tiling.boxes, adds);
  return {std::move(local), std::make_shared<Tiling>(std::move(tiling))};
}

/// The tensor itself if no box splits the mode.
template <class T>
Spread<T> with_whole_mode(Device<T>& device, const Spread<T>& x, int mode,
                          const Modes& better_whole = {});

/// All of it, on every rank.
template <class T>
Tensor<T> gathered(Device<T>& device, const Spread<T>& x);

/// Each rank's own box of a tensor that all of them hold. It sends nothing.
template <class T>
Spread<T> own_box_of(Device<T>& device, Peers& peers, const Tensor<T>& whole);

template <class T>
double squared_norm(Device<T>& device, const Spread<T>& x) {
  return x.peers().total(x.local.size() > 0 ? device.squared_norm(x.local) : 0);
}

}  // namespace pintuck::detail
