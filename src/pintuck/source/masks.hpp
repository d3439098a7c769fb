#pragma once

// Finding, reading and combining masks. All of it is done on the host.

#include "pintuck/core/domain.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck::detail {

/// Collective. The NaNs of a source, on every rank, unless they need more than `most_bits`.
std::optional<Mask> mask_of(Source<double>& source,
                            Index most_bits = std::numeric_limits<Index>::max());

/// With the last index fastest, and 0 for a mode of length 1, which then repeats.
Extents strides_for(const Extents& shape);
inline bool changes_along(const Mask& mask, int mode) {
  return !mask.empty() && mask.shape()[mode] > 1;
}
/// In a tensor of this shape.
Index missing_entries(const Mask& mask, const Extents& shape);
/// 1 for each missing entry of a box, with the last index fastest.
std::vector<std::uint8_t> bytes_in(const Mask& mask, const Box& box);

Mask united(const Mask& a, const Mask& b);
/// Slice i of the result unites the slices `sources[i]` along the mode.
Mask mixed_along(const Mask& mask, int mode, const std::vector<Extents>& sources);
Mask taken_along(const Mask& mask, int mode, const Extents& indices);
/// With only these modes. It must not change along the others.
Mask with_modes(const Mask& mask, const Modes& kept);
/// Of tensors that have these lengths along the mode.
Mask joined(const std::vector<Mask>& masks, const Extents& lengths, int mode);

}  // namespace pintuck::detail
