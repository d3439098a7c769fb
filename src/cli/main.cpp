#include <algorithm>
#include <cstdlib>

#include "cli/commands.hpp"
#include "pintuck/core/kokkos_compat.hpp"

#ifdef PINTUCK_WITH_MPI
#include <sched.h>

#include <thread>

#include "pintuck/mpi/distributed_source.hpp"
#include "pintuck/mpi/mpi_peers.hpp"
#endif

// After a failed write, HDF5 crashes in its own exit handler when it tries the file again.
extern "C" int H5dont_atexit();  // NOLINT(readability-identifier-naming)

namespace pintuck::cli {
namespace {

int run_alone(int argc, char** argv) {
  Arguments arguments;
  if (const auto status = parse_arguments(argc, argv, true, arguments)) return *status;
  detail::Peers alone;
  return run(arguments, alone, {}, 1, [] { detail::initialize_kokkos_quietly(0); });
}

/// Starting MPI without a launcher would take time and need its daemon.
bool launched_as_one_of_several() {
  const auto names = {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"};
  return std::any_of(names.begin(), names.end(),
                     [](const char* name) { return std::getenv(name) != nullptr; });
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

int run_on_ranks(int argc, char** argv) {
  detail::MpiPeers peers(MPI_COMM_WORLD, std::getenv("PINTUCK_GPU_AWARE_MPI") != nullptr);
  Arguments arguments;
  const std::optional<int> status = parse_arguments(argc, argv, peers.rank() == 0, arguments);
  const std::vector<int> statuses = peers.from_all(status.value_or(-1));
  if (*std::min_element(statuses.begin(), statuses.end()) >= 0) return statuses[0];

  const int neighbours = ranks_on_this_machine();
  const Distributor distribute = [&](Source& local, const Extents& shape, const Extents& offsets) {
    peers.require_same("an input of shape " + detail::shape_text(shape));
    return std::make_unique<detail::DistributedSource<double>>(peers, local, shape, offsets);
  };
  return run(arguments, peers, distribute, neighbours, [&] {
    std::string line;
    for (int i = 1; i < argc; ++i) line += std::string(i > 1 ? " " : "") + argv[i];
    peers.require_same(line);
    // Unless told otherwise, the ranks of a machine share its cores.
    const int cores = static_cast<int>(std::thread::hardware_concurrency());
    const int share = std::clamp(cores / neighbours, 1, usable_cores());
    detail::initialize_kokkos_quietly(std::getenv("OMP_NUM_THREADS") != nullptr ? 0 : share);
  });
}

int run_launched(int argc, char** argv) {
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  const int status = run_on_ranks(argc, argv);
  MPI_Finalize();
  return status;
}

#else

int run_launched(int argc, char** argv) {
  const char* size = std::getenv("OMPI_COMM_WORLD_SIZE");
  if (size == nullptr) size = std::getenv("PMI_SIZE");
  if (size == nullptr || size == std::string("1")) return run_alone(argc, argv);
  std::fputs("pintuck: this build has no MPI, so its ranks cannot share the work\n", stderr);
  return 1;
}

#endif

}  // namespace
}  // namespace pintuck::cli

int main(int argc, char** argv) {
  using namespace pintuck::cli;
  H5dont_atexit();
  const int status =
      launched_as_one_of_several() ? run_launched(argc, argv) : run_alone(argc, argv);
  if (Kokkos::is_initialized()) Kokkos::finalize();
  return status;
}
