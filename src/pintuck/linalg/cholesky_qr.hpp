#pragma once

// Orthonormal columns from Gram matrices. The device only multiplies, the host factorises the small
// matrices side by side, and all share each wait.

#include "pintuck/linalg/range_finder.hpp"

namespace pintuck::detail {

/// CholeskyQR, shifted where need be, and repeated until the columns are orthonormal to rounding.
/// Every leading span is kept. A matrix that does not converge, for want of rank, is finished by
/// Householder steps.
void orthonormalize_by_cholesky(Device<double>& device, std::vector<Tensor<double>>& matrices);

/// A square F with F^T F = A A^T to full precision, for the unfolding A of x along `modes`. A first
/// Gram matrix gives a rotation that sorts A's rows by size. In the Gram matrix of the rotated
/// rows, the small ones then keep their own digits.
template <class T>
HostMatrix factor_by_two_grams(Device<T>& device, const Tensor<T>& x, const Modes& modes);

/// A Gram matrix must resolve the fraction to lose with room to spare, since a sketch is worse
/// conditioned than its sample.
inline bool suits_ordered_ranges(double loss_fraction) {
  return gram_resolves(loss_fraction / 50, std::numeric_limits<double>::epsilon());
}

/// The width that `ordered_ranges` starts with.
inline constexpr Index first_ordered_width = 256;

/// Bases that lose about a fraction of their samples, with no eigenproblem of a long mode. The
/// vectors are not singular ones, but come in about their order, and the spectrum holds what each
/// keeps of the sample. A sample that needs most of its rows gets no vectors.
template <class T>
std::vector<Basis<T>> ordered_ranges(Device<T>& device, const std::vector<RangeTask<T>>& tasks,
                                     const RangeSettings& settings);

}  // namespace pintuck::detail
