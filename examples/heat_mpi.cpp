// The heat equation on strips of rows, one for each rank. No rank ever holds a whole step.

#include <cstdio>
#include <pintuck/mpi.hpp>

#include "heat_solver.hpp"

namespace {

/// Sends a row to one neighbour and fills a ghost row from the other.
void shift(const Field& u, int row, int to, int ghost_row, int from) {
  const auto ghost = Kokkos::subview(u, Kokkos::ALL, ghost_row);
  const auto outgoing = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(),
                                                            Kokkos::subview(u, Kokkos::ALL, row));
  const auto incoming = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), ghost);
  MPI_Sendrecv(outgoing.data(), cells + 2, MPI_DOUBLE, to, 0, incoming.data(), cells + 2,
               MPI_DOUBLE, from, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
  Kokkos::deep_copy(ghost, incoming);
}

void simulate(int rank, int size) {
  const Kokkos::DefaultExecutionSpace exec;
  const int first_row = cells * rank / size;
  const int rows = cells * (rank + 1) / size - first_row;
  const int below = rank > 0 ? rank - 1 : MPI_PROC_NULL;
  const int above = rank + 1 < size ? rank + 1 : MPI_PROC_NULL;
  Field u("u", cells + 2, rows + 2);
  Field next("next", cells + 2, rows + 2);
  set_initial_heat(u, first_row);

  const pintuck::mpi::Placement place{MPI_COMM_WORLD, {cells, cells}, {0, first_row}};
  pintuck::mpi::Series series(place.comm, "heat.ptk", pintuck::MaxError{largest_error});
  if (series.steps() > 0) series.read(exec, series.steps() - 1, without_ghosts(u), place.offsets);
  for (int output = 0; output < outputs; ++output) {
    for (int i = 0; i < steps_between_outputs; ++i, std::swap(u, next)) {
      shift(u, rows, above, 0, below);
      shift(u, 1, below, rows + 1, above);
      advance(u, next);
    }
    series.append(exec, without_ghosts(u), place.global_shape, place.offsets);
    series.flush();
  }
  const auto t = pintuck::mpi::tucker(exec, place, without_ghosts(u), pintuck::Tolerance{1e-4});
  if (rank == 0)
    std::printf("%d steps; the last has rank %d\n", static_cast<int>(series.steps()),
                static_cast<int>(t.ranks()[0]));
}

}  // namespace

int main(int argc, char** argv) {
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  int rank = 0;
  int size = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  Kokkos::initialize(argc, argv);
  simulate(rank, size);
  Kokkos::finalize();
  MPI_Finalize();
}
