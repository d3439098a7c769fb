#include "pintuck/core/free_memory.hpp"

#include <unistd.h>

#include <algorithm>
#include <fstream>

namespace pintuck::detail {

Index free_memory(const std::filesystem::path& root) {
  Index bytes = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
  std::ifstream machine(root / "proc/meminfo");
  for (std::string word; machine >> word;) {
    if (word == "MemAvailable:" && machine >> bytes) bytes *= 1024;
  }
  // In a container or a batch job, the limit of a control group or of its parents is what kills.
  // A line is "number:controllers:path", and version 2 names no controllers.
  std::ifstream groups(root / "proc/self/cgroup");
  for (std::string number, controllers, group; std::getline(groups, number, ':') &&
                                               std::getline(groups, controllers, ':') &&
                                               std::getline(groups, group);) {
    const bool version_1 = ("," + controllers + ",").find(",memory,") != std::string::npos;
    if (!version_1 && !controllers.empty()) continue;
    for (auto at = std::filesystem::path(group).relative_path();; at = at.parent_path()) {
      Index limit = 0;
      std::ifstream file(root / "sys/fs/cgroup" / controllers / at /
                         (version_1 ? "memory.limit_in_bytes" : "memory.max"));
      if (file >> limit) bytes = std::min(bytes, limit);
      if (at.empty()) break;
    }
  }
  return bytes;
}

}  // namespace pintuck::detail
