#pragma once

#include <optional>

namespace pintuck::cli {

/// How this process was started, as its environment tells.
struct Launch {
  bool shares_the_work = false;
  std::optional<int> ranks;  ///< if the launcher says
  int rank = 0;
};

/// PINTUCK_MPI=0 or 1 overrides what is found.
Launch find_launch();

/// MPI starts only once in each place of a job. Returns false if an earlier command has started it.
bool claim_mpi(const Launch& launch);

/// Empty if the variable is unset or empty; false for 0, no, off and false.
std::optional<bool> switch_in_environment(const char* name);

}  // namespace pintuck::cli
