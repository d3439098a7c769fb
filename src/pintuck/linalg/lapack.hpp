#pragma once

#include <functional>
#include "pintuck/core/host_matrix.hpp"
#include "pintuck/core/workers.hpp"

// BLAS and LAPACK on column-major host memory, with sizes and `info` checked.
namespace pintuck::detail::lapack {

/// The upper triangle of c (n by n) += a a^T, or a^T a if `transposed`; k is the summed length.
template <class T>
void add_gram(bool transposed, Index n, Index k, const T* a, Index lead, T* c);

/// c (m by n) = a b + beta c. A flag says that the operand is stored transposed.
template <class T>
void multiply(bool a_transposed, bool b_transposed, Index m, Index n, Index k, const T* a,
              Index a_lead, const T* b, Index b_lead, T beta, T* c, Index c_lead);

HostMatrix product(const HostMatrix& a, const HostMatrix& b);

/// a = q r, accurate in every row however their sizes differ. For that, rows are sorted and
/// columns pivoted, so r is triangular only in another order.
std::pair<HostMatrix, HostMatrix> pivoted_qr(const HostMatrix& given);

/// Replaces a tall matrix by the Q of its QR factorisation.
template <class T>
void replace_by_q(Index m, Index n, T* a, Index lead);

/// Leaves R, with zeros below its diagonal, in the top n rows of a tall matrix.
template <class T>
void replace_by_r(Index m, Index n, T* a, Index lead);

/// How many threads may be inside BLAS at once. OpenBLAS is built for a fixed number.
int most_callers();

/// Runs independent jobs that call BLAS, no more of them at once than it can serve.
void side_by_side(const host::Workers& workers, const char* label, int jobs,
                  const std::function<void(int)>& job);

/// While this lives, a BLAS that threads through OpenMP stays on the calling thread, so that its
/// sums do not depend on the thread count.
class OneThread {
 public:
  OneThread();
  OneThread(const OneThread&) = delete;
  OneThread& operator=(const OneThread&) = delete;
  ~OneThread();

 private:
  int threads_ = 1;
};

struct Decomposition {
  std::vector<double> squares;  ///< squared singular values, largest first
  HostMatrix vectors;
  HostMatrix right_transposed = {};  ///< from an SVD only
};

/// Of a positive semi-definite matrix given by its upper triangle.
Decomposition eigenvectors(HostMatrix gram);
/// All squares, but only as many vectors as `wanted` says once it has seen them.
Decomposition leading_eigenvectors(HostMatrix gram,
                                   const std::function<Index(const std::vector<double>&)>& wanted);
/// `beside` is one shorter than the diagonal.
Decomposition tridiagonal_eigenvectors(std::vector<double> diagonal, std::vector<double> beside);
/// a = a R^-1, where R^T R is the positive definite `gram`.
void divide_by_cholesky_factor(HostMatrix& a, HostMatrix gram);
/// Goes on with the Cholesky factor R of a symmetric matrix, whose first `done` columns hold R's
/// already, up to the column `end`. Returns how many columns it then has: fewer, if a pivot was not
/// positive.
Index extend_cholesky_factor(HostMatrix& upper, Index done, Index end);
/// Of the leading n by n part of an upper triangle.
HostMatrix triangular_inverse(const HostMatrix& upper, Index n);
bool has_no_eigenvalue_below(HostMatrix gram, double least);

/// The leading min(rows, columns) left singular vectors.
Decomposition left_singular_vectors(HostMatrix a);

}  // namespace pintuck::detail::lapack
