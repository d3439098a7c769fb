#pragma once

#include <functional>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// A rectangular part of a tensor.
struct Box {
  Extents offsets;
  Extents extents;

  static Box whole(const Extents& extents) { return {Extents(extents.size(), 0), extents}; }
  Index size() const { return product(extents); }
  Box select(const Modes& modes) const {
    return {detail::select(offsets, modes), detail::select(extents, modes)};
  }
  /// The same box, counted from `origin`.
  Box relative_to(const Extents& origin) const;
  Box shifted_by(const Extents& origin) const;
};

Box intersect(const Box& a, const Box& b);
bool overlap(const Box& a, const Box& b);

/// Throws unless `box` lies inside a tensor of this shape.
void check_inside(const Box& box, const Extents& shape);

/// The largest tile of at most `entries` that is whole in the modes `whole` and grows along
/// `layout`. It exceeds `entries` only when the whole modes alone do.
Extents tile_extents(const Extents& extents, const Modes& layout, Index entries,
                     const Modes& whole = {});

/// Visits the tiles that cover `region`, stepping fastest along the first mode of `layout`.
void for_each_tile(const Box& region, const Extents& tile, const Modes& layout,
                   const std::function<void(const Box&)>& visit);

}  // namespace pintuck::detail
