#pragma once

// Operations on an H-Tucker tensor that never expand it.

#include "pintuck/htucker/data.hpp"

namespace pintuck::detail {

/// Throws unless shape and tree are the same.
template <class T>
void check_alike(const HTuckerData<T>& a, const HTuckerData<T>& b);

/// After a change of this mode's leaf.
template <class T>
void orthogonalize_mode(Device<T>& device, HTuckerData<T>& t, int mode);

/// The same tensor with orthonormal nodes, from nodes of any kind.
template <class T>
HTuckerData<T> orthogonalized(Device<T>& device, HTuckerData<T> t);

template <class T>
double norm(Device<T>& device, const HTuckerData<T>& t);

template <class T>
double inner(Device<T>& device, const HTuckerData<T>& a, const HTuckerData<T>& b);

/// a + weight b, exactly, at the sum of their ranks or less.
template <class T>
HTuckerData<T> sum(Device<T>& device, const HTuckerData<T>& a, const HTuckerData<T>& b,
                   double weight);

/// Only the nodes of that sum, for operands that are known to be alike.
template <class T>
HTuckerData<T> unchecked_sum(Device<T>& device, const HTuckerData<T>& a, const HTuckerData<T>& b,
                             double weight);

/// The exact product with a matrix of t.shape[mode] columns.
template <class T>
HTuckerData<T> times_matrix(Device<T>& device, const HTuckerData<T>& t, int mode,
                            const Tensor<T>& matrix);

/// Multiplies the parent of `node` by `matrix` along the index that joins them.
template <class T>
void absorb_in_parent(Device<T>& device, HTuckerData<T>& t, int node, const Tensor<T>& matrix);

}  // namespace pintuck::detail
