#pragma once

// Arrays of integers through the lane coder, which vector units and GPUs run well.

#include "pintuck/codec/entropy/predictor.hpp"
#include "pintuck/codec/workspace.hpp"

namespace pintuck::detail::codec {

/// How an array is cut into boxes: few where bytes count, and many where speed does. Nothing if
/// its modes beyond the third do not lie as one.
std::optional<coding::LaneGrid> lane_grid(const Extents& extents, const Extents& strides,
                                          Effort effort);

/// The integers must fit 32 bits. Entries where `holes` is not 0 are left out; it may be absent.
template <class T>
void write_lanes(Workspace<T>& work, const Tensor<T>& integers, const Tensor<T>& holes,
                 const coding::LaneGrid& grid, const Predictor* predictor, Writer& out);

template <class T>
Tensor<T> read_lanes(Workspace<T>& work, const Extents& extents, const Tensor<T>& holes,
                     bool predicted, Reader& in);

}  // namespace pintuck::detail::codec
