// The paper's Sub-R-HOSVD, put together from the public kernels.

#include <cmath>
#include <cstdio>
#include <pintuck/kernels.hpp>

namespace pk = pintuck::kernels;
using Matrix = Kokkos::View<double**>;

int main(int argc, char** argv) {
  const Kokkos::ScopeGuard kokkos(argc, argv);
  const Kokkos::DefaultExecutionSpace exec;
  constexpr int n = 40, rank = 6, fibers = 10 * n;
  const Kokkos::View<double***> x("x", n, n, n);
  Kokkos::parallel_for(
      Kokkos::MDRangePolicy<Kokkos::Rank<3>>({0, 0, 0}, {n, n, n}),
      KOKKOS_LAMBDA(int i, int j, int k) { x(i, j, k) = 1.0 / (10 + i + j + k); });

  const Kokkos::View<pintuck::Index*> columns("columns", fibers);
  std::vector<Matrix> samples, factors;
  for (int mode = 0; mode < 3; ++mode) {
    samples.emplace_back("sample", n, fibers);
    factors.emplace_back("factor", n, rank);
    pk::sample_indices(exec, pintuck::Index{n} * n, columns, /*seed=*/0, /*stream=*/mode);
    pk::gather_fibers(exec, x, mode, columns, samples[mode]);
  }
  pk::find_ranges(exec, samples, factors);
  const Kokkos::View<double***> core("core", rank, rank, rank);
  const double squared_norm = pk::multi_ttm(exec, x, factors, core, pk::Op::transposed);
  const double distance = pk::residual(exec, x, core, factors).distance;
  std::printf("relative error %.1e\n", distance / std::sqrt(squared_norm));
}
