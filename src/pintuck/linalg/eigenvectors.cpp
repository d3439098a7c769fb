#include "pintuck/linalg/eigenvectors.hpp"

#include <cmath>

#include "pintuck/kernels/host/bisection.hpp"
#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail {
namespace {

/// Gram-Schmidt, which keeps every leading span. Returns false if the columns are too far from
/// orthonormal for that to be accurate.
bool made_orthonormal(HostMatrix& vectors) {
  const Index n = vectors.columns;
  HostMatrix gram(n, n);
  lapack::add_gram(true, n, vectors.rows, vectors.values.data(), vectors.rows, gram.values.data());
  double defect = 0;
  for (Index j = 0; j < n; ++j) {
    defect += (gram(j, j) - 1) * (gram(j, j) - 1);
    for (Index i = 0; i < j; ++i) defect += 2 * gram(i, j) * gram(i, j);
  }
  constexpr double most_defect = 0.01;
  if (!(defect <= most_defect)) return false;
  lapack::divide_by_cholesky_factor(vectors, std::move(gram));
  return true;
}

}  // namespace

Eigenvectors leading_eigenvectors(const HostMatrix& gram, const RankChoice& choice,
                                  const host::Workers& workers) {
  // Such a matrix leaves the cache, where LAPACK's blocks and threads win.
  constexpr Index most_rows = 1500;
  if (gram.rows > most_rows) {
    lapack::Decomposition found = lapack::leading_eigenvectors(
        gram, [&](const std::vector<double>& squares) { return choice.rank({squares}); });
    return {{std::move(found.squares)}, std::move(found.vectors)};
  }
  double trace = 0;
  for (Index i = 0; i < gram.rows; ++i) trace += gram(i, i);
  const host::Tridiagonal t(workers, gram,
                            choice.unresolved * choice.loss_fraction.value_or(0) * trace);
  Spectrum spectrum{host::eigenvalues_by_bisection(workers, t), t.trace_left};
  const Index rank = std::min<Index>(choice.rank(spectrum), count(t.diagonal));
  HostMatrix vectors = host::twisted_eigenvectors(t, spectrum.squares, rank);
  if (!made_orthonormal(vectors))
    vectors = lapack::tridiagonal_eigenvectors(t.diagonal, t.beside).vectors.leading_columns(rank);
  return {std::move(spectrum), t.rotated_back(workers, vectors)};
}

void solve_side_by_side(const host::Workers& workers, const Extents& rows,
                        const std::function<void(int, const host::Workers&)>& solve) {
  constexpr Index rows_for_all_threads = 400;
  Modes small;
  for (int i = 0; i < count(rows); ++i) {
    if (rows[i] < rows_for_all_threads && count(rows) > 1) {
      small.push_back(i);
    } else {
      solve(i, workers);
    }
  }
  std::sort(small.begin(), small.end(), [&](int a, int b) { return rows[a] > rows[b]; });
  const int jobs = std::min({count(small), workers.count, lapack::most_callers()});
  std::atomic<int> next = 0;
  workers.run("pintuck::eigenvectors", jobs, [&](int /*job*/) {
    for (int i = next++; i < count(small); i = next++) solve(small[i], {});
  });
}

}  // namespace pintuck::detail
