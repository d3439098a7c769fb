#include "cli/launch.hpp"

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>

#include "cli/words.hpp"

namespace pintuck::cli {
namespace {

std::optional<int> first_number(std::initializer_list<const char*> names) {
  for (const char* name : names) {
    if (const char* value = std::getenv(name)) return std::atoi(value);
  }
  return std::nullopt;
}

}  // namespace

std::optional<bool> switch_in_environment(const char* name) {
  const char* given = std::getenv(name);
  std::string value = given != nullptr ? given : "";
  if (value.empty()) return std::nullopt;
  std::transform(value.begin(), value.end(), value.begin(),
                 [](unsigned char c) { return std::tolower(c); });
  return value != "0" && value != "no" && value != "off" && value != "false";
}

Launch find_launch() {
  // Slurm's variables go last, since other launchers start their helpers through srun. A batch
  // script has SLURM_NTASKS too, but only a step has SLURM_STEP_NUM_TASKS.
  std::optional<int> rank =
      first_number({"OMPI_COMM_WORLD_RANK", "PMI_RANK", "PALS_RANKID", "ALPS_APP_PE"});
  std::optional<int> ranks = first_number({"OMPI_COMM_WORLD_SIZE", "PMI_SIZE"});
  if (!rank && !ranks) {
    ranks = first_number({"SLURM_STEP_NUM_TASKS"});
    rank = ranks ? first_number({"SLURM_PROCID"}) : first_number({"PMIX_RANK"});
  }
  const bool several = ranks ? *ranks > 1 : rank.has_value();
  return {switch_in_environment("PINTUCK_MPI").value_or(several), ranks, rank.value_or(0)};
}

bool claim_mpi(const Launch& launch) {
  // MPICH's launcher hangs up on a place once MPI has ended there.
  char next = 0;
  if (const auto socket = first_number({"PMI_FD"}))
    return recv(*socket, &next, 1, MSG_PEEK | MSG_DONTWAIT) != 0;
  // A PMIx server removes this folder when the job ends.
  const char* folder = std::getenv("PMIX_SERVER_TMPDIR");
  const char* job = std::getenv("PMIX_NAMESPACE");
  if (folder == nullptr || job == nullptr) return true;
  const int mark = open(text(folder, "/pintuck.", job, ".", launch.rank).c_str(),
                        O_CREAT | O_EXCL | O_WRONLY, 0600);
  if (mark < 0) return errno != EEXIST;
  close(mark);
  return true;
}

}  // namespace pintuck::cli
