#pragma once

// The Lorenzo predictor: integers are coded by their differences along some modes.

#include "pintuck/codec/stream/bytes.hpp"
#include "pintuck/codec/workspace.hpp"

namespace pintuck::detail::codec {

/// A few small tiles of a block side by side, or all of a small block, on which choices are tried.
template <class T>
struct Tiles {
  Tiles(Workspace<T>& work, const Tensor<T>& block);

  Tensor<T> x;
  Extents block_extents;
};

/// Along which modes to take differences of integers, and about the bytes that the block then
/// takes.
struct Lorenzo {
  Modes modes;
  double bytes;
};

/// Changes `integers`, which stand for the tiles. It gives up early if `bytes_to_beat` is out of
/// reach.
template <class T>
Lorenzo choose_lorenzo(Workspace<T>& work, const Tiles<T>& tiles, const Tensor<T>& integers,
                       bool modulo_two, double bytes_to_beat);

/// Changes `integers`.
template <class T>
void write_lorenzo(Workspace<T>& work, const Tensor<T>& integers, const Lorenzo& prediction,
                   bool modulo_two, Effort effort, Writer& out);
template <class T>
Tensor<T> read_lorenzo(Workspace<T>& work, const Extents& extents, bool modulo_two, Reader& in);

}  // namespace pintuck::detail::codec
