// Comes before every source that is compiled for SimGrid. Version 3.32 charges a rank for the
// simulator's own work in MPI_Comm_dup: a second on 256 ranks.

#pragma once

#define SMPI_NO_OVERRIDE_MALLOC
#include <mpi.h>
#include <smpi/smpi_helpers.h>

#undef MPI_Comm_dup
#undef MPI_Comm_free
#define MPI_Comm_dup(comm, copy) (*(copy) = (comm), MPI_SUCCESS)
#define MPI_Comm_free(comm) MPI_SUCCESS
