// The heat equation on strips of rows, one for each rank. No rank ever holds a whole step.

#include <cstdio>
#include <pintuck/mpi.hpp>

#include "heat_halo.hpp"

namespace {

void simulate() {
  const Kokkos::DefaultExecutionSpace exec;
  const Strip strip;
  Field u("u", cells + 2, strip.rows + 2);
  Field next("next", cells + 2, strip.rows + 2);
  set_initial_heat(u, strip.first_row);

  const pintuck::mpi::Placement place{MPI_COMM_WORLD, {cells, cells}, {0, strip.first_row}};
  pintuck::mpi::Series series(place.comm, "heat.ptk", pintuck::MaxError{largest_error});
  if (series.steps() > 0) series.read(exec, series.steps() - 1, without_ghosts(u), place.offsets);
  for (int output = 0; output < outputs; ++output) {
    for (int i = 0; i < steps_between_outputs; ++i, std::swap(u, next)) {
      strip.exchange_ghosts(u);
      advance(u, next);
    }
    series.append(exec, without_ghosts(u), place.global_shape, place.offsets);
    series.flush();
  }
  const auto t = pintuck::mpi::tucker(exec, place, without_ghosts(u), pintuck::Tolerance{1e-4});
  if (strip.rank == 0)
    std::printf("%d steps; the last has rank %d\n", static_cast<int>(series.steps()),
                static_cast<int>(t.ranks()[0]));
}

}  // namespace

int main(int argc, char** argv) {
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  Kokkos::initialize(argc, argv);
  simulate();
  Kokkos::finalize();
  MPI_Finalize();
}
