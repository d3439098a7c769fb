#include <H5public.h>

#include <algorithm>
#include <array>
#include <cstdlib>

#include "cli/commands.hpp"
#include "cli/launch.hpp"
#include "runtime/start_kokkos.hpp"

#ifdef PINTUCK_WITH_MPI
#include <sched.h>

#include <thread>

#include "pintuck/mpi.hpp"
#endif

namespace pintuck::cli {
namespace {

int run_alone(int argc, char** argv) {
  Arguments arguments;
  if (const auto status = parse_arguments(argc, argv, true, arguments)) return *status;
  return run(arguments, true, [](ContextSettings settings) {
    runtime::initialize_kokkos_quietly(0);
    return Context(Kokkos::DefaultExecutionSpace(), std::move(settings));
  });
}

#ifdef PINTUCK_WITH_MPI

int ranks_on_this_machine() {
  MPI_Comm machine = MPI_COMM_NULL;
  MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &machine);
  int ranks = 1;
  MPI_Comm_size(machine, &ranks);
  MPI_Comm_free(&machine);
  return ranks;
}

/// Those that the launcher has bound this rank to.
int usable_cores() {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : 1;
}

bool same_on_all_ranks(int argc, char** argv) {
  std::string line;
  for (int i = 1; i < argc; ++i) line += std::string(argv[i]) + '\0';
  const std::uint64_t hash = std::hash<std::string>()(line);
  std::array bounds{hash, ~hash};
  MPI_Allreduce(MPI_IN_PLACE, bounds.data(), 2, MPI_UINT64_T, MPI_MAX, MPI_COMM_WORLD);
  return bounds[0] == ~bounds[1];
}

int run_on_ranks(int argc, char** argv) {
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  if (!same_on_all_ranks(argc, argv)) {
    if (rank == 0) std::fputs("pintuck: the ranks' arguments differ\n", stderr);
    return 2;
  }
  Arguments arguments;
  if (const auto status = parse_arguments(argc, argv, rank == 0, arguments)) return *status;
  return run(arguments, rank == 0, [](ContextSettings settings) {
    // Unless told otherwise, the ranks of a machine divide its cores.
    const int cores = static_cast<int>(std::thread::hardware_concurrency());
    const int mine = std::clamp(cores / ranks_on_this_machine(), 1, usable_cores());
    runtime::initialize_kokkos_quietly(std::getenv("OMP_NUM_THREADS") != nullptr ? 0 : mine);
    return mpi::context(Kokkos::DefaultExecutionSpace(), MPI_COMM_WORLD, std::move(settings),
                        switch_in_environment("PINTUCK_GPU_AWARE_MPI").value_or(false));
  });
}

int run_launched(const Launch& launch, int argc, char** argv) {
  if (!claim_mpi(launch)) {
    if (launch.rank > 0) return 0;
    std::fputs(
        "pintuck: warning: MPI has already run in this job, so the first rank works alone and the "
        "others do not wait for it\n",
        stderr);
    return run_alone(argc, argv);
  }
  int provided = 0;
  int ranks = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  const bool joined = ranks > 1 || (launch.ranks.value_or(1) == 1 && launch.rank == 0);
  if (!joined) {
    std::fputs(
        "pintuck: the launcher started several processes, but MPI does not join them; use the "
        "launcher of this MPI, or PINTUCK_MPI=0 to run each alone\n",
        stderr);
  }
  const int status = joined ? run_on_ranks(argc, argv) : 1;
  MPI_Finalize();
  return status;
}

#else

int run_launched(const Launch& launch, int argc, char** argv) {
  if (!launch.ranks && launch.rank == 0) return run_alone(argc, argv);
  std::fputs("pintuck: this build has no MPI, so its ranks cannot share the work\n", stderr);
  return 1;
}

#endif

}  // namespace
}  // namespace pintuck::cli

int main(int argc, char** argv) {
  using namespace pintuck::cli;
  // After a failed write, HDF5 crashes in its own exit handler when it tries the file again.
  H5dont_atexit();
  // Starting MPI without a launcher would take time and need its daemon.
  const Launch launch = find_launch();
  const int status =
      launch.shares_the_work ? run_launched(launch, argc, argv) : run_alone(argc, argv);
  if (Kokkos::is_initialized()) Kokkos::finalize();
  return status;
}
