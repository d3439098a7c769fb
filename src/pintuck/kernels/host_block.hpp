#pragma once

#include "pintuck/core/box.hpp"
#include "pintuck/kernels/loop_nest.hpp"

// Loops over dense blocks in host memory.
namespace pintuck::detail {

/// Calls visit(x, y) with each entry's position by the two sets of strides, in the order of y.
template <class Visit>
void for_each_pair(const Extents& extents, const Extents& x_strides, const Extents& y_strides,
                   const Visit& visit) {
  const LoopNest nest = make_loop_nest(extents, x_strides, y_strides);
  if (nest.size == 0) return;
  Odometer outer(nest, 1);
  do {
    for (Index i = 0; i < nest.extent[0]; ++i)
      visit(outer.x + i * nest.x_stride[0], outer.y + i * nest.y_stride[0]);
  } while (outer.advance());
}

/// Calls visit(position in the array, length, position in the block) for each contiguous run of a
/// block of an array, both dense in `layout`.
template <class Visit>
void for_each_run(const Box& box, const Extents& shape, const Modes& layout, const Visit& visit) {
  const Extents strides = dense_strides(shape, layout);
  const LoopNest nest = make_loop_nest(box.extents, strides, dense_strides(box.extents, layout));
  Index first = 0;
  for (int k = 0; k < count(strides); ++k) first += box.offsets[k] * strides[k];
  const bool contiguous = nest.x_stride[0] == 1;
  Odometer run(nest, contiguous ? 1 : 0);
  do {
    visit(first + run.x, contiguous ? nest.extent[0] : 1, run.y);
  } while (run.advance());
}

/// Calls visit(index in `mode`, position) for each entry of a block that is dense in `layout`. The
/// index is 0 if `mode` is negative.
template <class Visit>
void for_each_in_slices(const Box& box, const Modes& layout, int mode, const Visit& visit) {
  Extents picks(box.extents.size(), 0);
  if (mode >= 0) picks[mode] = 1;
  const Index first = mode >= 0 ? box.offsets[mode] : 0;
  for_each_pair(box.extents, picks, dense_strides(box.extents, layout),
                [&](Index i, Index at) { visit(first + i, at); });
}

}  // namespace pintuck::detail
