// The heat equation on strips of rows, one for each rank. No rank ever holds the whole field.

#include <cmath>
#include <cstdio>
#include <pintuck/mpi.hpp>

#include "heat_solver.hpp"

namespace {

/// Sends a row to one neighbour and fills a ghost row from the other.
void shift(const Field& u, int t, int row, int to, int ghost_row, int from) {
  const auto ghost = Kokkos::subview(u, Kokkos::ALL, ghost_row, t);
  const auto outgoing = Kokkos::create_mirror_view_and_copy(
      Kokkos::HostSpace(), Kokkos::subview(u, Kokkos::ALL, row, t));
  const auto incoming = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), ghost);
  MPI_Sendrecv(outgoing.data(), cells + 2, MPI_DOUBLE, to, 0, incoming.data(), cells + 2,
               MPI_DOUBLE, from, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
  Kokkos::deep_copy(ghost, incoming);
}

bool simulate(int rank, int size) {
  const Kokkos::DefaultExecutionSpace exec;
  const int first_row = cells * rank / size;
  const int rows = cells * (rank + 1) / size - first_row;
  const int below = rank > 0 ? rank - 1 : MPI_PROC_NULL;
  const int above = rank + 1 < size ? rank + 1 : MPI_PROC_NULL;
  const Field u("u", cells + 2, rows + 2, steps);
  set_initial_heat(u, first_row);
  for (int t = 0; t + 1 < steps; ++t) {
    shift(u, t, rows, above, 0, below);
    shift(u, t, 1, below, rows + 1, above);
    advance(u, t);
  }

  const pintuck::mpi::Placement place{MPI_COMM_WORLD, {cells, cells, steps}, {0, first_row, 0}};
  const auto t = pintuck::mpi::tucker(exec, place, without_ghosts(u), pintuck::Tolerance{1e-4});
  const Field copy("copy", cells, rows, steps);
  pintuck::mpi::reconstruct(exec, place, t, copy);

  SquaredNorms sums = compare(u, copy);
  MPI_Allreduce(MPI_IN_PLACE, &sums, 2, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
  const double error = std::sqrt(sums.difference / sums.field);
  if (rank == 0) std::printf("%.0f times smaller; error %.3e\n", t.compression_ratio(), error);
  return error <= 1e-4;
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
  const bool met = simulate(rank, size);
  Kokkos::finalize();
  MPI_Finalize();
  return met ? 0 : 1;
}
