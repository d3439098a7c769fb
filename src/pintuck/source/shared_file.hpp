#pragma once

#include "pintuck/core/file.hpp"
#include "pintuck/source/peers.hpp"

namespace pintuck::detail {

/// Lets all ranks write one file, so that no page has two writers. NFS extends a write to whole
/// pages, and two machines that write into one would undo each other.
class SharedFile {
 public:
  /// No machine's pages are larger.
  static constexpr Index page_bytes = Index{1} << 16;

  SharedFile(File& file, Peers& peers) : file_(file), peers_(peers), waiting_(peers.size()) {}

  /// Writes the whole pages at once. The rest waits for `hand_over`.
  void write(Index offset, const void* from, Index bytes);
  /// Collective. Each page that is written in parts has one rank, which gets them and writes them.
  void hand_over();
  /// Collective. Hands over, and returns once the others' bytes are where the first rank sees them.
  void finish();

 private:
  void write_a_part(Index offset, const char* from, Index bytes);

  File& file_;
  Peers& peers_;
  std::vector<std::vector<char>> waiting_;  ///< for each rank: offsets and sizes, with their bytes
};

}  // namespace pintuck::detail
