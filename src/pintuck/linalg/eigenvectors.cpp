#include "pintuck/linalg/eigenvectors.hpp"

#include <cmath>

#include "pintuck/core/error.hpp"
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

Eigenvectors leading_eigenvectors(Device<double>& device, const Tensor<double>& gram, double trace,
                                  const RankChoice& choice) {
  const Index n = gram.rows();
  const double unit = std::isnormal(trace) ? std::ldexp(1.0, std::ilogb(trace)) : 1;
  device.combine(Combine::assign, 1 / unit, gram, gram);
  const Tensor<double> values = device.allocate("pintuck::eigenvalues", {n + 1});
  device.solve_eigenproblem(gram, values);
  const std::vector<double> rising = device.to_host(values).values;
  if (rising.back() != 0) fail("the GPU's eigensolver failed on a matrix of ", n, " rows");
  Spectrum spectrum{{rising.rbegin() + 1, rising.rend()}};
  for (double& square : spectrum.squares) square = std::max(square, 0.0) * unit;
  const Index rank = std::min(choice.rank(spectrum), n);
  Tensor<double> leading = gram.slice(1, n - 1, rank);
  leading.strides[1] = -leading.strides[1];
  return {std::move(spectrum), device.to_host(leading)};
}

void solve_side_by_side(const host::Workers& workers, const Extents& rows,
                        const std::function<void(int, const host::Workers&)>& solve) {
  // A matrix keeps one thread busy for every so many rows.
  constexpr Index rows_for_a_thread = 160;
  const Index rows_for_all_threads =
      std::max<Index>(400, workers.count > count(rows) ? rows_for_a_thread * count(rows) : 0);
  Modes small;
  for (int i = 0; i < count(rows); ++i) {
    if (rows[i] < rows_for_all_threads && count(rows) > 1) {
      small.push_back(i);
    } else {
      solve(i, workers);
    }
  }
  std::sort(small.begin(), small.end(), [&](int a, int b) { return rows[a] > rows[b]; });
  lapack::side_by_side(workers, "pintuck::eigenvectors", count(small),
                       [&](int i) { solve(small[i], {}); });
}

}  // namespace pintuck::detail
