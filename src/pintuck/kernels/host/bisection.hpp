#pragma once

#include "pintuck/kernels/host/tridiagonal.hpp"

// Eigenpairs of a positive semi-definite tridiagonal matrix, one in each lane of a vector.
namespace pintuck::detail::host {

/// Largest first, and right to a rounding of the largest.
std::vector<double> eigenvalues_by_bisection(const Workers& workers, const Tridiagonal& t);

/// Unit vectors for the first `wanted` eigenvalues, from twisted factorisations. Each is found by
/// itself, so those of close eigenvalues are less than orthogonal.
HostMatrix twisted_eigenvectors(const Tridiagonal& t, const std::vector<double>& values,
                                Index wanted);

}  // namespace pintuck::detail::host
