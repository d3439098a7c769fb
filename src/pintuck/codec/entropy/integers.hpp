#pragma once

#include "pintuck/codec/stream/bytes.hpp"
#include "pintuck/codec/workspace.hpp"

namespace pintuck::detail::codec {

/// The modes longer than 1, in the order in which they are coded.
Modes coding_order(const Extents& extents);

/// Entropy-codes an array of integers, which may be a block of a larger one. `wavelets` lists the
/// modes that hold wavelet bands, and `nonzeros` need only be a guess. The best effort always
/// takes the adaptive coder; the others may take the lane coder, whose integers have 32 bits.
template <class T>
void write_integers(Workspace<T>& work, const Tensor<T>& integers, const Modes& wavelets,
                    Index nonzeros, Effort effort, Writer& out);

template <class T>
Tensor<T> read_integers(Workspace<T>& work, const Extents& extents, const Modes& wavelets,
                        Reader& in);

}  // namespace pintuck::detail::codec
