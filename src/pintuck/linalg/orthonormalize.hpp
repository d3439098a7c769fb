#pragma once

#include "pintuck/core/device.hpp"

namespace pintuck::detail {

/// Replaces each dense, tall matrix by an orthonormal one whose range holds the old range. Ordinary
/// ones are factorised in one batch; a very tall one gets all threads to itself.
template <class T>
void orthonormalize(Device<T>& device, std::vector<Tensor<T>>& matrices);

/// Takes over the storage of `matrix`.
template <class T>
Tensor<T> orthonormalized(Device<T>& device, const Tensor<T>& matrix) {
  std::vector<Tensor<T>> one{matrix};
  orthonormalize(device, one);
  return one[0];
}

/// A factorisation sums whole columns at once, which leaves a long basis less orthonormal than
/// rounding_slack assumes. Every basis that enters a result goes through this.
template <class T>
void polish_if_long(Device<T>& device, Tensor<T>& basis);

/// matrix = q r, with as many columns in q as the shorter side has.
template <class T>
struct ThinQr {
  Tensor<T> q;
  Tensor<T> r;
};

template <class T>
ThinQr<T> thin_qr(Device<T>& device, const Tensor<T>& matrix);

/// The polar factor of a small, tall matrix.
template <class T>
Tensor<T> nearest_orthonormal(Device<T>& device, const Tensor<T>& matrix);

/// The left singular vectors of a tall matrix times diag(lengths). Cheap when the matrix is already
/// nearly orthonormal. Takes over its storage.
template <class T>
Tensor<T> left_singular_vectors(Device<T>& device, Tensor<T> matrix,
                                const std::vector<double>& lengths);

template <class T>
Tensor<T> identity_matrix(Device<T>& device, Index rows, Index columns) {
  Tensor<T> matrix = device.zeros("pintuck::identity", {rows, columns});
  device.fill({matrix.data, {std::min(rows, columns)}, {rows + 1}, matrix.owner}, 1);
  return matrix;
}

}  // namespace pintuck::detail
