#pragma once

#include "pintuck/codec/bytes.hpp"
#include "pintuck/codec/workspace.hpp"

namespace pintuck::detail::codec {

/// The modes longer than 1, in the order in which they are coded.
Modes coding_order(const Extents& extents);

/// Entropy-codes an array of integers, which may be a block of a larger one. `wavelets` lists the
/// modes that hold wavelet bands, and `nonzeros` need only be a guess.
template <class T>
void write_integers(Workspace<T>& work, const Tensor<T>& integers, const Modes& wavelets,
                    Index nonzeros, Writer& out);

template <class T>
Tensor<T> read_integers(Workspace<T>& work, const Extents& extents, const Modes& wavelets,
                        Reader& in);

}  // namespace pintuck::detail::codec
