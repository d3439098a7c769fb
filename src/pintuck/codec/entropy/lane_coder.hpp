#pragma once

// Arrays of integers through the lane coder, which vector units and GPUs run well.

#include "pintuck/codec/entropy/predictor.hpp"
#include "pintuck/codec/workspace.hpp"

namespace pintuck::detail::codec {

/// How an array is cut into boxes: few where bytes count, and many where speed does. Nothing if
/// its modes beyond the third do not lie as one.
std::optional<coding::LaneGrid> lane_grid(const Extents& extents, const Extents& strides,
                                          Effort effort);

/// The same array in at most this many boxes.
coding::LaneGrid cut_into_boxes(coding::LaneGrid grid, Index boxes);

/// Whether a GPU codes so many lanes sooner than it hands them to the host.
bool fills_a_gpu(const coding::LaneGrid& grid);

/// Beside a team device, few lanes go to the host, unless they are to stay `here`.
enum class Place { fastest, here };

/// The integers must fit 32 bits. Entries where `holes` is not 0 are left out; it may be absent.
/// `spare` is a buffer that may be overwritten, and may be the one that holds the integers.
template <class T>
void write_lanes(Workspace<T>& work, const Tensor<T>& integers, const Tensor<T>& holes,
                 const coding::LaneGrid& grid, const Predictor* predictor, Writer& out,
                 const Tensor<T>& spare = {}, Place place = Place::fastest);

template <class T>
void read_lanes(Workspace<T>& work, const Tensor<T>& holes, bool predicted, Reader& in,
                const Tensor<T>& integers, Place place = Place::fastest);

}  // namespace pintuck::detail::codec
