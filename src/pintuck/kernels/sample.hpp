#pragma once

#include "pintuck/core/device.hpp"

namespace pintuck::detail {

/// What a stream of random numbers is for, so that no two uses share draws.
enum Purpose : std::uint32_t {
  fiber_choice,
  preferred_fibers,
  range_sketch,
  kronecker_sketch,
  basis_completion,
  made_data,
  cross_points
};

/// Draw number `counter` of the stream, as an integer from 0 to `bound` - 1.
Index uniform_below(RandomStream stream, Index counter, Index bound);

/// A uniform sample of `size` distinct integers below `population`, sorted. It makes `size` draws
/// and needs memory in proportion to them, however large the population.
Extents sample_without_replacement(RandomStream stream, Index population, Index size);

/// The same with one from each of `size` equal stretches, which needs no table and no sorting.
Extents stratified_sample(RandomStream stream, Index population, Index size);

/// A matrix of standard normal draws, numbered down the columns.
template <class T>
Tensor<T> gaussian_matrix(Device<T>& device, RandomStream stream, Index rows, Index columns) {
  Tensor<T> matrix = device.allocate("pintuck::gaussian", {rows, columns});
  device.gaussian(matrix, stream, 0, matrix.strides);
  return matrix;
}

}  // namespace pintuck::detail
