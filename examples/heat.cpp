// Solves the heat equation, and hands its field to heat.ptk as it goes. A second run carries on.

#include <cstdio>
#include <filesystem>
#include <pintuck/pintuck.hpp>

#include "heat_solver.hpp"

int main(int argc, char** argv) {
  const Kokkos::ScopeGuard kokkos(argc, argv);
  const Kokkos::DefaultExecutionSpace exec;
  Field u("u", cells + 2, cells + 2);
  Field next("next", cells + 2, cells + 2);
  set_initial_heat(u, 0);

  pintuck::Series series("heat.ptk", pintuck::MaxError{largest_error});
  if (series.steps() > 0) series.read(exec, series.steps() - 1, without_ghosts(u));
  for (int output = 0; output < outputs; ++output) {
    for (int i = 0; i < steps_between_outputs; ++i, std::swap(u, next)) advance(u, next);
    series.append(exec, without_ghosts(u));
    series.flush();
  }

  const auto steps = static_cast<double>(series.steps());
  std::printf(
      "%.0f steps, %.0f times smaller\n", steps,
      8 * cells * cells * steps / static_cast<double>(std::filesystem::file_size("heat.ptk")));
}
