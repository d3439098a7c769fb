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
/// `spare` is a buffer that may be overwritten, and may be the one that holds the integers.
template <class T>
void write_lanes(Workspace<T>& work, const Tensor<T>& integers, const Tensor<T>& holes,
                 const coding::LaneGrid& grid, const Predictor* predictor, Writer& out,
                 const Tensor<T>& spare = {});

template <class T>
void read_lanes(Workspace<T>& work, const Tensor<T>& holes, bool predicted, Reader& in,
                const Tensor<T>& integers);

}  // namespace pintuck::detail::codec
