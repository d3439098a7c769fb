#pragma once

// Operations on a Tucker tensor that never expand it.

#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {

template <class T>
double norm(Device<T>& device, const TuckerData<T>& t);

template <class T>
double inner(Device<T>& device, const TuckerData<T>& a, const TuckerData<T>& b);

/// The matrices that take b's core into the coordinates of a's.
template <class T>
std::vector<Tensor<T>> overlaps_of(Device<T>& device, const TuckerData<T>& a,
                                   const TuckerData<T>& b);

/// The exact product with a matrix of t.shape[mode] columns.
template <class T>
TuckerData<T> times_matrix(Device<T>& device, const TuckerData<T>& t, int mode,
                           const Tensor<T>& matrix);

template <class T>
void orthogonalize_mode(Device<T>& device, TuckerData<T>& t, int mode);

/// The same for a factor that is present, so that a small slice of the tensor does not get the
/// rounding of a large one.
template <class T>
void orthogonalize_rows_apart(Device<T>& device, TuckerData<T>& t, int mode);

/// The same tensor with orthonormal factors, from factors of any kind.
template <class T>
TuckerData<T> orthogonalized(Device<T>& device, TuckerData<T> t);

/// A tolerance counts from the tensor that `t` approximates, so t's own error is part of it.
template <class T>
TuckerData<T> truncated(Device<T>& device, const TuckerData<T>& t, const Target& target);

}  // namespace pintuck::detail
