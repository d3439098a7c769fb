#pragma once

#include "pintuck/codec/block.hpp"
#include "pintuck/codec/directory.hpp"

namespace pintuck::detail::codec {

/// Throws for anything that is wrong with a request, before any data is read.
void check_coded_request(const Extents& shape, const Target& target, const Options& options);

/// As large as memory allows, since each block pays for its own bases, and at least one for each
/// rank if they stay large. `chunk` is what the input decodes at once, or empty.
Blocking choose_blocking(const Extents& shape, const Modes& layout, const Extents& chunk,
                         Index memory_limit, int ranks);

struct Job {
  Blocking blocking;
  Target target;
  Options options;
  Precision precision;
  /// Takes the stream piece by piece, up to its directory. Only the root calls it.
  std::function<void(const Bytes&)> write;
  Extents chunk = {};          ///< what the input decodes at once
  bool from_wavelets = false;  ///< where the search for bases starts
};

struct Encoded {
  Directory directory;  ///< for the caller to complete and write; its runs are on the root only
  Statistics valid;
};

/// Every rank's source is the whole tensor, and the ranks take the blocks in turn.
template <class V>
Encoded encode_blocks(Workspaces& spaces, Source<V>& source, Peers& peers, const Job& job);

}  // namespace pintuck::detail::codec
