// Solves the heat equation and compresses the space-time field where it lies.

#include <cmath>
#include <cstdio>
#include <pintuck/pintuck.hpp>

#include "heat_solver.hpp"

int main(int argc, char** argv) {
  const Kokkos::ScopeGuard kokkos(argc, argv);
  const Kokkos::DefaultExecutionSpace exec;
  const Field u("u", cells + 2, cells + 2, steps);
  set_initial_heat(u, 0);
  for (int t = 0; t + 1 < steps; ++t) advance(u, t);

  const auto t = pintuck::tucker(exec, without_ghosts(u), pintuck::Tolerance{1e-4});
  const Field copy("copy", cells, cells, steps);
  pintuck::reconstruct(exec, t, copy);

  const SquaredNorms sums = compare(u, copy);
  const double error = std::sqrt(sums.difference / sums.field);
  std::printf("%.0f times smaller; error %.3e reported, %.3e measured\n", t.compression_ratio(),
              t.relative_error(), error);
  return error <= 1e-4 ? 0 : 1;
}
