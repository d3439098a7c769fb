#pragma once

// Part of <pintuck/mpi.hpp>. These functions are collective, and need pintuck::io.

#include "pintuck/archive/history_file.hpp"
#include "pintuck/archive/plain_archive.hpp"
#include "pintuck/mpi/incremental_tucker.hpp"

namespace pintuck {
namespace io {

/// The first rank writes the ordinary archive, and is sent the core in small pieces.
template <class Exec, class T, class Memory>
void save(const Exec& exec, const mpi::DistributedTucker<T, Memory>& t, const std::string& path,
          bool overwrite = false) {
  const auto& data = detail::data_of(t);
  data.peers->together(
      [&] { detail::save_model(*detail::device_for(exec, t), {data.tucker}, path, overwrite); });
}

/// Each rank reads its own box of the core.
template <class T, class Exec>
auto load_tucker(const Exec& exec, MPI_Comm comm, const std::string& path) {
  const auto peers = std::make_shared<detail::MpiPeers>(comm, false);
  return detail::distributed_result<T>(
      exec, peers, detail::text(sizeof(T), "-byte scalars"), [&](auto& device) {
        return *detail::load_model(detail::devices_of(exec), device, path, "tucker", *peers)
                    .tucker();
      });
}

/// The first rank writes the file that one process would.
template <class Exec, class T, class Memory>
void save(const Exec& /*exec*/, const mpi::IncrementalTucker<T, Memory>& history,
          const std::string& path, bool overwrite = false) {
  detail::save_history(*detail::data_of(history), path, overwrite);
}

/// On any number of ranks, with any blocks.
template <class T, class Exec>
auto load_incremental(const Exec& exec, const mpi::Placement& place, const std::string& path) {
  auto history = detail::Access::make<mpi::IncrementalTucker<T, typename Exec::memory_space>>(
      detail::devices_of(exec), place);
  detail::load_history(*detail::data_of(history), path, std::is_same_v<T, float>,
                       place.global_shape);
  return history;
}

}  // namespace io

namespace mpi {

using io::load_incremental;
using io::load_tucker;
using io::save;

}  // namespace mpi
}  // namespace pintuck
