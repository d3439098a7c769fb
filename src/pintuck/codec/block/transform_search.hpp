#pragma once

#include "pintuck/codec/block/transform_block.hpp"

namespace pintuck::detail::codec {

/// Whether the rounding of a transform in T takes only a small share of the goal.
template <class T>
bool is_precise_enough(const Block<T>& block, const Goal& goal);

/// Finds bases and a step that meet the goal, by decoding and measuring.
template <class T>
std::optional<CodedBlock> encode_transformed(Workspaces& spaces, const Block<T>& block,
                                             const Goal& goal);

}  // namespace pintuck::detail::codec
