#pragma once

// The forms of a block without a transform. They win on constant regions, noise and tight targets.

#include "pintuck/codec/block.hpp"

namespace pintuck::detail::codec {

/// If one value meets the goal.
template <class T>
std::optional<CodedBlock> encode_as_constant(Workspace<T>& work, const Block<T>& block,
                                             const Goal& goal);

/// Rounds every value. These two give nothing where tiles show that they would not beat `rival`.
template <class T>
std::optional<CodedBlock> encode_on_lattice(Workspace<T>& work, const Block<T>& block,
                                            const Goal& goal,
                                            const std::optional<CodedBlock>& rival);
/// Keeps every bit, in no more bytes than the values take.
template <class T>
std::optional<CodedBlock> encode_exactly(Workspace<T>& work, const Block<T>& block,
                                         const Precision& precision,
                                         const std::optional<CodedBlock>& rival);

template <class T>
void decode_lattice(Workspace<T>& work, bool to_float, Reader& in, const Tensor<T>& out);
template <class T>
void decode_packed(Workspace<T>& work, bool has_holes, Reader& in, const Tensor<T>& out);

template <class T>
Bytes encode_mask(Workspace<T>& work, const Tensor<T>& x);
template <class T>
void decode_mask(Workspace<T>& work, Reader& in, const Tensor<T>& out);

}  // namespace pintuck::detail::codec
