#include "mpi_time.hpp"

#include <mpi.h>

#include <ctime>

namespace pintuck::perf {
namespace {

double seconds_of(clockid_t clock) {
  timespec now{};
  clock_gettime(clock, &now);
  return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

double inside_mpi = 0;

template <class Call>
int timed(const Call& call) {
  const double start = seconds_of(CLOCK_THREAD_CPUTIME_ID);
  const int status = call();
  inside_mpi += seconds_of(CLOCK_THREAD_CPUTIME_ID) - start;
  return status;
}

}  // namespace

double working_seconds() { return seconds_of(CLOCK_PROCESS_CPUTIME_ID) - inside_mpi; }

}  // namespace pintuck::perf

// MPI's profiling interface, for the calls in which pintuck waits.
// NOLINTBEGIN(readability-identifier-naming,readability-inconsistent-declaration-parameter-name)
#define PINTUCK_TIMED(name, parameters, ...)                           \
  extern "C" int name parameters {                                     \
    return pintuck::perf::timed([&] { return P##name(__VA_ARGS__); }); \
  }
PINTUCK_TIMED(MPI_Allreduce, (const void* a, void* b, int n, MPI_Datatype t, MPI_Op o, MPI_Comm c),
              a, b, n, t, o, c)
PINTUCK_TIMED(MPI_Bcast, (void* a, int n, MPI_Datatype t, int root, MPI_Comm c), a, n, t, root, c)
PINTUCK_TIMED(MPI_Allgather,
              (const void* a, int m, MPI_Datatype s, void* b, int n, MPI_Datatype t, MPI_Comm c), a,
              m, s, b, n, t, c)
PINTUCK_TIMED(MPI_Waitall, (int n, MPI_Request* requests, MPI_Status* statuses), n, requests,
              statuses)
PINTUCK_TIMED(MPI_Comm_dup, (MPI_Comm c, MPI_Comm* copy), c, copy)
// NOLINTEND(readability-identifier-naming,readability-inconsistent-declaration-parameter-name)
