// A kinetic solver that keeps its whole history as one decomposition, and analyses it in that form.
// Usage: vlasov [CELLS [STEPS]]. A second run in the same folder carries on, on any number of
// ranks.

#include <cstdio>
#include <filesystem>
#include <fstream>
#include <pintuck/io.hpp>
#include <pintuck/mpi.hpp>

#include "vlasov_solver.hpp"

namespace {

/// From the decomposition alone. The mean over both velocities is the density, up to their area.
template <class Exec, class Decomposition>
std::vector<double> field_energies(const Exec& exec, const Decomposition& all) {
  const auto means = pintuck::mean(exec, all, {2, 3});
  const Kokkos::View<double****> values("means", all.shape()[0], all.shape()[1], 1, 1);
  pintuck::reconstruct(exec, means, values, {0, 0, 0, 0});
  const auto on_host = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), values);
  std::vector<double> energies;
  std::vector<double> density(values.extent(1));
  for (int step = 0; step < values.extent_int(0); ++step) {
    for (int i = 0; i < values.extent_int(1); ++i)
      density[i] = on_host(step, i, 0, 0) * 4 * vlasov::top_speed * vlasov::top_speed;
    energies.push_back(vlasov::field_energy(density));
  }
  return energies;
}

void simulate(int cells, int steps) {
  const Kokkos::DefaultExecutionSpace exec;
  vlasov::Solver solver(cells);
  const bool resumes = std::filesystem::exists("history.h5");

  const pintuck::mpi::Placement place{
      MPI_COMM_WORLD, {cells, cells, cells}, {solver.first(), 0, 0}};
  auto history = resumes ? pintuck::io::load_incremental<double>(exec, place, "history.h5")
                         : pintuck::mpi::IncrementalTucker(exec, place, solver.slab(),
                                                           pintuck::Tolerance{1e-3});

  // The solver itself needs its last state exactly.
  pintuck::mpi::Series checkpoints(place.comm, "checkpoints.ptk", pintuck::MaxError{0});
  if (resumes) checkpoints.read(exec, checkpoints.steps() - 1, solver.slab(), place.offsets);
  std::ofstream own_energies;
  if (solver.rank() == 0) own_energies.open("solver.csv", resumes ? std::ios::app : std::ios::out);

  for (int step = 0; step < steps; ++step) {
    solver.advance();
    const double time = static_cast<double>(history.steps() + 1) * solver.time_step();
    history.append(solver.slab(), time);
    own_energies << time << ',' << vlasov::field_energy(solver.density()) << '\n';
  }
  checkpoints.append(exec, solver.slab(), place.global_shape, place.offsets);
  checkpoints.flush();
  pintuck::io::save(exec, history, "history.h5");

  const auto all = history.result();
  pintuck::io::save(exec, all, "vlasov.h5", true);
  const std::vector<double> energies = field_energies(exec, all);
  if (solver.rank() > 0) return;
  std::ofstream found("decomposition.csv");
  for (pintuck::Index step = 0; step < history.steps(); ++step)
    found << history.time(step).value_or(0) << ',' << energies[step] << '\n';
  std::printf("%d steps, %.0f times smaller, error at most %.2g\n",
              static_cast<int>(history.steps()), all.compression_ratio(), all.relative_error());
}

}  // namespace

int main(int argc, char** argv) {
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  Kokkos::initialize(argc, argv);
  try {
    simulate(argc > 1 ? std::stoi(argv[1]) : 48, argc > 2 ? std::stoi(argv[2]) : 200);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "vlasov: %s\n", error.what());
    MPI_Abort(MPI_COMM_WORLD, 1);
  }
  Kokkos::finalize();
  MPI_Finalize();
}
