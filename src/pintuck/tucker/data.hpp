#pragma once

#include "pintuck/core/approximation.hpp"
#include "pintuck/core/device.hpp"

namespace pintuck::detail {

/// A Tucker tensor. Factors have orthonormal columns; a mode that keeps its size has none.
template <class T>
struct TuckerData : Approximation {
  Tensor<T> core;
  std::vector<Tensor<T>> factors;

  const Extents& ranks() const { return core.extents; }
  /// The array that carries the norm.
  const Tensor<T>& weights() const { return core; }
  Tensor<T>& weights() { return core; }
  Index stored_numbers() const;
  /// Writes the block that starts at `offsets` into `out`.
  void expand(Device<T>& device, const Extents& offsets, const Tensor<T>& out) const;
  /// Sets the error of a projection of a tensor with this squared norm.
  void set_error(Device<T>& device, double input_squared_norm);

  /// With map(label, array, the rows of its buffer) in the place of each array.
  template <class U, class Map>
  TuckerData<U> with_arrays(const Map& map) const {
    TuckerData<U> result{
        static_cast<const Approximation&>(*this), map("pintuck::core", core, 1), {}};
    for (const Tensor<T>& factor : factors)
      result.factors.push_back(factor.absent() ? Tensor<U>{}
                                               : map("pintuck::basis", factor, factor.rows()));
    return result;
  }
};

/// The factor of a mode, with the identity written out if it has none.
template <class T>
Tensor<T> explicit_factor(Device<T>& device, const TuckerData<T>& t, int mode);

/// A core's singular values are exact; a sample's still tell what lies beyond them.
void take_leading_values(std::vector<double>& values, const std::vector<double>& exact);

/// `outer` with its core replaced by `inner`, a decomposition of that core. The error is outer's.
template <class T>
TuckerData<T> compose(Device<T>& device, TuckerData<T> outer, const TuckerData<T>& inner);

}  // namespace pintuck::detail
