#include "pintuck/core/box.hpp"

#include <algorithm>

#include "pintuck/core/error.hpp"

namespace pintuck::detail {

Box Box::relative_to(const Extents& origin) const {
  Box moved = *this;
  for (int k = 0; k < count(origin); ++k) moved.offsets[k] -= origin[k];
  return moved;
}

Box Box::shifted_by(const Extents& origin) const {
  Box moved = *this;
  for (int k = 0; k < count(origin); ++k) moved.offsets[k] += origin[k];
  return moved;
}

Box intersect(const Box& a, const Box& b) {
  Box common = a;
  for (int k = 0; k < count(a.extents); ++k) {
    const Index end = std::min(a.offsets[k] + a.extents[k], b.offsets[k] + b.extents[k]);
    common.offsets[k] = std::max(a.offsets[k], b.offsets[k]);
    common.extents[k] = std::max<Index>(0, end - common.offsets[k]);
  }
  return common;
}

bool overlap(const Box& a, const Box& b) {
  for (int k = 0; k < count(a.extents); ++k) {
    if (std::max(a.offsets[k], b.offsets[k]) >=
        std::min(a.offsets[k] + a.extents[k], b.offsets[k] + b.extents[k]))
      return false;
  }
  return true;
}

void check_inside(const Box& box, const Extents& shape) {
  bool inside = box.offsets.size() == shape.size() && box.extents.size() == shape.size();
  for (int k = 0; inside && k < count(shape); ++k) {
    inside = box.offsets[k] >= 0 && box.extents[k] >= 0 && box.offsets[k] <= shape[k] &&
             box.extents[k] <= shape[k] - box.offsets[k];
  }
  if (!inside) {
    reject("a block of shape ", shape_text(box.extents), " at ", index_text(box.offsets),
           " does not lie inside a tensor of shape ", shape_text(shape));
  }
}

Extents tile_extents(const Extents& extents, const Modes& layout, Index entries,
                     const Modes& whole) {
  Extents tile(extents.size(), 1);
  for (const int mode : whole) tile[mode] = std::max<Index>(extents[mode], 1);
  for (const int mode : layout) {
    if (contains(whole, mode) || extents[mode] == 0) continue;
    const Index most = std::clamp<Index>(entries / product(tile), 1, extents[mode]);
    tile[mode] = ceil_div(extents[mode], ceil_div(extents[mode], most));
    if (most < extents[mode]) break;
  }
  return tile;
}

void for_each_tile(const Box& region, const Extents& tile, const Modes& layout,
                   const std::function<void(const Box&)>& visit) {
  if (region.size() == 0) return;
  Box box = region;
  for (bool more = true; more;) {
    for (int k = 0; k < count(tile); ++k) {
      box.extents[k] = std::min(tile[k], region.offsets[k] + region.extents[k] - box.offsets[k]);
    }
    visit(box);
    more = false;
    for (const int mode : layout) {
      box.offsets[mode] += tile[mode];
      more = box.offsets[mode] < region.offsets[mode] + region.extents[mode];
      if (more) break;
      box.offsets[mode] = region.offsets[mode];
    }
  }
}

}  // namespace pintuck::detail
