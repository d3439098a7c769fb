#pragma once

#include <mpi.h>

#include "heat_solver.hpp"

/// This rank's rows of the square.
struct Strip {
  int rank = 0;
  int size = 0;
  int first_row;
  int rows;

  Strip() {
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    first_row = cells * rank / size;
    rows = cells * (rank + 1) / size - first_row;
  }

  void exchange_ghosts(const Field& u) const {
    const int below = rank > 0 ? rank - 1 : MPI_PROC_NULL;
    const int above = rank + 1 < size ? rank + 1 : MPI_PROC_NULL;
    shift(u, rows, above, 0, below);
    shift(u, 1, below, rows + 1, above);
  }

 private:
  /// Sends a row to one neighbour and fills a ghost row from the other.
  static void shift(const Field& u, int row, int to, int ghost_row, int from) {
    const auto ghost = Kokkos::subview(u, Kokkos::ALL, ghost_row);
    const auto outgoing = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(),
                                                              Kokkos::subview(u, Kokkos::ALL, row));
    const auto incoming = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), ghost);
    MPI_Sendrecv(outgoing.data(), cells + 2, MPI_DOUBLE, to, 0, incoming.data(), cells + 2,
                 MPI_DOUBLE, from, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    Kokkos::deep_copy(ghost, incoming);
  }
};
