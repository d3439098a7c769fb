#pragma once

#include "pintuck/core/host_matrix.hpp"
#include "pintuck/core/workers.hpp"
#include "pintuck/kernels/host/aligned.hpp"

namespace pintuck::detail::host {

/// Householder's reduction Q^T A Q of a positive semi-definite matrix. Each step goes through the
/// matrix once, where LAPACK's does so twice. The first m steps are m steps of Lanczos' method, so
/// they gather the large eigenvalues, and the rest can be left undone.
class Tridiagonal {
 public:
  /// Stops when the trace of what is left is below `negligible`.
  Tridiagonal(const Workers& workers, const HostMatrix& upper, double negligible);

  /// Q times each column, which has as many entries as the diagonal.
  HostMatrix rotated_back(const Workers& workers, const HostMatrix& vectors) const;

  std::vector<double> diagonal;
  std::vector<double> beside;
  double trace_left = 0;

 private:
  double* column(Index j) const { return matrix_.data() + j * lead_; }
  double make_reflector(Index j);
  void rotate_chunk(const HostMatrix& vectors, Index first, double* rows, HostMatrix& result) const;

  Index n_;
  Index lead_;
  Aligned<double> matrix_;  ///< column j ends up as the j-th reflector
  std::vector<double> taus_;
};

}  // namespace pintuck::detail::host
