#pragma once

#include <algorithm>
#include <cstdlib>

#include "pintuck/core/error.hpp"

namespace pintuck::detail {

/// Contractions add a few modes to the tensor's own.
inline constexpr int max_loops = max_order + 4;

/// Nested loops that walk two arrays in step, innermost first. Plain data, for kernel arguments.
struct LoopNest {
  // NOLINTBEGIN(modernize-avoid-c-arrays): std::array is not usable in device code
  Index extent[max_loops];
  Index x_stride[max_loops];
  Index y_stride[max_loops];
  // NOLINTEND(modernize-avoid-c-arrays)
  int depth = 0;
  Index size = 1;

  /// Adds an outer loop, merged into the previous one when that continues it in both arrays.
  void add(Index length, Index x_step, Index y_step) {
    if (length == 1) return;
    size *= length;
    const int last = depth - 1;
    if (depth > 0 && x_step == x_stride[last] * extent[last] &&
        y_step == y_stride[last] * extent[last]) {
      extent[last] *= length;
      return;
    }
    if (depth == max_loops) fail("a kernel got more than ", max_loops, " nested loops");
    extent[depth] = length;
    x_stride[depth] = x_step;
    y_stride[depth++] = y_step;
  }
  /// Pads with loops of one turn, so that kernels can rely on `least` loops being there.
  void pad(int least) {
    for (; depth < least; ++depth) {
      extent[depth] = 1;
      x_stride[depth] = y_stride[depth] = 1;
    }
  }
  /// Moves a loop to another level and keeps the order of the rest.
  void move_inward(int from, int to) {
    for (Index* values : {extent, x_stride, y_stride}) {
      std::rotate(values + to, values + from, values + from + 1);
    }
  }
  void drop_innermost() {
    size /= std::max<Index>(extent[0], 1);
    for (Index* values : {extent, x_stride, y_stride})
      std::copy(values + 1, values + depth, values);
    --depth;
  }
};

/// Loops in the memory order of y.
inline LoopNest make_loop_nest(const Extents& extents, const Extents& x_strides,
                               const Extents& y_strides) {
  LoopNest nest;
  for (const int mode : layout_of(y_strides)) {
    nest.add(extents[mode], x_strides[mode], y_strides[mode]);
  }
  nest.pad(2);
  return nest;
}

/// Steps through the loops of a nest from level `first` outward, on the host.
class Odometer {
 public:
  Odometer(const LoopNest& nest, int first, Index position = 0) : nest_(&nest), first_(first) {
    for (int level = first; level < nest.depth; ++level) {
      index_[level] = position == 0 ? 0 : position % nest.extent[level];
      if (position != 0) position /= nest.extent[level];
      x += index_[level] * nest.x_stride[level];
      y += index_[level] * nest.y_stride[level];
    }
  }
  /// Returns false once it has wrapped around to the start.
  bool advance() {
    for (int level = first_; level < nest_->depth; ++level) {
      x += nest_->x_stride[level];
      y += nest_->y_stride[level];
      if (++index_[level] < nest_->extent[level]) return true;
      x -= nest_->extent[level] * nest_->x_stride[level];
      y -= nest_->extent[level] * nest_->y_stride[level];
      index_[level] = 0;
    }
    return false;
  }

  Index x = 0;
  Index y = 0;

 private:
  const LoopNest* nest_;
  int first_;
  Index index_[max_loops];  // NOLINT(modernize-avoid-c-arrays)
};

}  // namespace pintuck::detail
