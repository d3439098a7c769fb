#pragma once

namespace pintuck::perf {

/// The processor time of this process, less what its calling thread has spent inside MPI, where it
/// mostly waits. Ranks that share a core can then be compared with ranks that do not.
double working_seconds();

}  // namespace pintuck::perf
